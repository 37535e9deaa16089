//! Each point of a curve is what `sim` counts at that size.

use std::collections::BTreeSet;

use super::*;

const STACK_POLICIES: &str = "lru,min,lifo,mru,lfu,mfu,random:order=fixed";

/// Compares at about `most` sizes, and returns how each curve was made.
fn compare(policies: &str, trace: &str, most: u64) -> Vec<Value> {
    let curves = curves(&format!("-p {policies} {trace}"));
    let last = curves[0]["pages"].as_u64().unwrap() + 1;
    let sizes: Vec<_> = (1..=last).step_by(last.div_ceil(most) as usize).collect();
    let list: Vec<_> = sizes.iter().map(u64::to_string).collect();
    let simulated = simulated_faults(&format!("-p {policies} -k {} {trace}", list.join(",")));
    assert_eq!(simulated.len(), curves.len() * sizes.len());
    for (curve, simulated) in curves.iter().zip(simulated.chunks(sizes.len())) {
        let points = curve["points"].as_array().unwrap();
        let (frames, faults) = (numbers(points, "frames"), numbers(points, "faults"));
        let at = |size: &u64| faults[frames.partition_point(|frames| frames <= size) - 1];
        let read: Vec<_> = sizes.iter().map(at).collect();
        assert_eq!(read, simulated, "{} on {trace}", curve["policy"]);
    }
    curves.iter().map(|curve| curve["method"].clone()).collect()
}

#[test]
fn for_stack_policies_in_one_pass() {
    for seed in 1..=5 {
        for kind in ["zipf", "uniform", "localities", "walk", "loop"] {
            let trace =
                Generated::new(&format!("{kind} --pages {} -n 2000 --seed {seed}", seed * 20));
            let methods = compare(STACK_POLICIES, &trace.to_string(), 200);
            assert!(methods.iter().all(|method| method == "stack"));
        }
    }
}

#[test]
fn for_the_others_by_a_sweep() {
    let trace = Generated::new("zipf --pages 30 --length 1000 --writes 0.3");
    let methods = compare("all,lfu:ties=fifo,mfu:counts=resident", &trace.to_string(), 200);
    assert_eq!(methods.iter().filter(|method| *method == "sweep").count(), methods.len() - 6);
}

#[test]
fn on_the_published_traces() {
    let Some(folder) = std::env::var_os("UPAGER_TRACES") else {
        return support::skip("UPAGER_TRACES is not set");
    };
    let folder = std::path::PathBuf::from(folder);
    let mut rows = csv::Reader::from_path(folder.join("expected.csv")).unwrap();
    let files: BTreeSet<_> = rows.records().map(|row| row.unwrap()[0].to_owned()).collect();
    assert!(!files.is_empty());
    for file in files {
        let trace = format!("'{}'", folder.join(file).display());
        let about = &list("results", &upager(&format!("sim -k 1 --json - {trace}")))[0];
        // The general stack is slow in a debug build.
        let is_short = about["references"].as_u64().unwrap() < 50_000;
        let methods = compare(if is_short { STACK_POLICIES } else { "lru,min" }, &trace, 8);
        assert!(methods.iter().all(|method| method == "stack"));
    }
}
