//! `--approx`, and the files that estimates are written to.

use super::support::{ready, scratch, workloads};
use super::*;

#[test]
fn the_curve_of_a_sampled_trace_is_near_the_exact_one_and_is_drawn() {
    let directory = scratch();
    let path = |name| directory.path().join(name).display().to_string();
    let [trace, result, page, charts] = ["trace", "a.json", "a.html", "charts"].map(path);
    upager(&format!("gen zipf --pages 60000 --length 400000 -o {trace}")).succeeded();
    let sizes = "-p lru,clock,min -k 4000,16000";
    let exact = json(upager(&format!("sim {sizes} --json - {trace}")).succeeded());
    upager(&format!("curve --approx {sizes} --json {result} --html {page} {trace}")).succeeded();
    let estimated: Value = serde_json::from_slice(&std::fs::read(&result).unwrap()).unwrap();
    for at in 0..6 {
        let point = &estimated["curves"][at / 2]["points"][at % 2];
        let truth = number(&exact["results"][at], "/refaults");
        assert!(
            (number(point, "/low")..=number(point, "/high")).contains(&truth),
            "{truth}: {point}"
        );
        assert!(number(point, "/high") - number(point, "/low") < truth / 3 + 100, "{point}");
    }

    assert_eq!(upager(&format!("report {result}")).text(), std::fs::read_to_string(page).unwrap());
    assert_eq!(upager(&format!("report {result} --svg {charts}")).succeeded().text(), "");
    let picture = std::fs::read_to_string(format!("{charts}/refaults.svg")).unwrap();
    assert!(picture.contains("memory (MiB)") && picture.contains("class=\"band\""));
}

#[test]
fn curve_samples_a_command() {
    if !ready(&[]) {
        return;
    }
    let finished =
        upager(&format!("curve --approx --json - -- {} loop --pages 4096 --write", workloads()));
    assert_near(
        number(&json(finished.succeeded()), "/curves/0/answer/frames") as f64,
        4096.0,
        0.03,
    );
}
