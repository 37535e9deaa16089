//! `--store-latency` and `--compress`.

#[path = "../support/mod.rs"]
pub mod support;

use serde_json::Value;

use support::{Run, ready};

/// Fills 3 MiB with what `fill` gives, and checks it twice.
fn program(fill: &str) -> [String; 3] {
    let script = format!(
        "import hashlib, random; data = {fill}; whole = hashlib.md5(data).digest()\n\
         assert hashlib.md5({fill}).digest() == whole == hashlib.md5(data).digest()"
    );
    ["python3".into(), "-Sc".into(), script]
}

fn walk(flags: &str) -> Value {
    let command = [&support::workloads(), "loop", "--pages=200", "--passes=3", "--write"];
    Run::new(&format!("-k 64 -p fifo {flags}"), &command).exact().success().result
}

#[test]
fn neither_changes_a_count_and_each_read_takes_its_time() {
    if !ready(&[]) {
        return;
    }
    let counts =
        |result: &Value| ["faults", "evictions", "writebacks"].map(|it| result[it].clone());
    let (plain, slow) = (walk(""), walk("--store-latency 1ms"));
    assert_eq!(counts(&slow), counts(&plain));
    let least = slow["store_reads"].as_f64().unwrap() * 1e-3;
    assert!(least >= 0.4 && slow["seconds"].as_f64().unwrap() >= least, "{slow}");
    for codec in ["lz4", "zstd"] {
        let compressed = walk(&format!("--compress {codec}"));
        assert_eq!(counts(&compressed), counts(&plain));
        assert!(compressed["compression_ratio"].as_f64() > Some(2.0), "{compressed}");
    }
}

#[test]
fn pages_that_do_not_shrink_or_fit_go_to_the_file_and_come_back() {
    if !ready(&["python3"]) {
        return;
    }
    let noise =
        Run::new("-m 5M -p fifo --compress lz4", &program("random.Random(1).randbytes(3 << 20)"));
    let pool = &noise.success().result["compression"];
    assert!(pool["incompressible_pages"].as_u64() > Some(300), "{pool}");

    let text = program("random.Random(1).randbytes(3 << 19).hex().encode()");
    let outcome = Run::new("-m 5M -p fifo --compress zstd --compress-limit 256K", &text).success();
    let pool = &outcome.result["compression"];
    assert!(pool["overflowed_pages"].as_u64() > Some(0), "{pool}");
    assert!(pool["peak_bytes"].as_u64() <= Some(256 << 10), "{pool}");
    outcome.said("saved");
}
