use super::*;

const HOSTILE: &str = "=1+1 <!--<script> \u{1b}[2J\"x\",y";

#[test]
fn a_files_name_stays_text_everywhere() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(HOSTILE), A).unwrap();
    let run = |more: &[&str]| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_upager"));
        let output =
            command.current_dir(&folder).args(["sim", "-k", "3", HOSTILE]).args(more).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    assert!(run(&[]).starts_with("=1+1 <!--<script> \\u{1b}[2J"));
    let csv = run(&["--csv", "-"]);
    let row = csv::Reader::from_reader(csv.as_bytes()).records().next().unwrap().unwrap();
    assert_eq!(&row[0], "'=1+1 <!--<script> \\u{1b}[2J\"x\",y");
    assert_eq!(
        serde_json::from_str::<Value>(&run(&["--json", "-"])).unwrap()["results"][0]["trace"],
        HOSTILE
    );
}

#[test]
fn a_failure_leaves_the_old_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("old.csv");
    std::fs::write(&path, "old").unwrap();
    assert!(!upager("sim -k 3 --csv", &[path.to_str().unwrap()], "1 -1").status.success());
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
}
