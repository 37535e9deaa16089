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
    let page = run(&["--html", "-"]);
    assert!(page.contains("=1+1 &lt;!--&lt;script&gt; \\u{1b}[2J&quot;x&quot;,y"));
    assert!(page.matches("<script>").count() == 1 && !page.contains('\u{1b}'));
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
    assert!(!upager("sim -k 3 --csv", &[path.to_str().unwrap()], "1 -2").status.success());
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
}

#[test]
fn a_report_from_json_is_the_page_that_html_gives() {
    let folder = tempfile::tempdir().unwrap();
    let json = folder.path().join("results.json");
    for command in ["sim -k 1..5 -p fifo,min --steps --repeat 2", "curve -p lru,min"] {
        let page = text(&format!("{command} --html - --json"), &[json.to_str().unwrap()], B);
        assert!(page.contains("<svg") && !page.contains("NaN"));
        assert!(page == text("report", &[json.to_str().unwrap()], ""), "{command}");
    }
}

#[test]
fn a_report_of_repeated_runs_shows_their_means() {
    let run = |seconds, soft| format!(r#"{{"seconds": {seconds}, "soft_faults": {soft}}}"#);
    let json = format!(
        r#"{{"schema": 1, "results": [{{"sampler": "trap", "seconds": 11, "soft_faults": 7001,
            "repeat": {{"seconds": {{"mean": 22, "ci95": 1}}, "runs": [{}, {}]}}}}]}}"#,
        run(11, 7001),
        run(33, 9001)
    );
    let page = text("report -", &[], &json);
    assert!(page.contains(">22.00 s<") && page.contains(">8,001<"), "{page}");
    assert!(!page.contains(">11.00 s<") && !page.contains(">7,001<"));
}

#[test]
fn a_report_takes_only_results() {
    let cases = [
        ("7 0 1", "--json"),
        ("{}", "no schema"),
        (r#"{"schema": 2}"#, "update upager"),
        (r#"{"schema": 1, "results": []}"#, "no results"),
    ];
    for (input, cause) in cases {
        let output = upager("report -", &[], input);
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{input}");
    }
    let bare = r#"{"schema": 1, "results": [{}, {"frames": 1}, {"demand": 1}], "curves": [{"method": "stack"}]}"#;
    assert!(!text("report -", &[], bare).contains("NaN"));
}
