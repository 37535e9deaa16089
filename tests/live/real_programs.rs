//! Real programs compute the same in a quarter of their memory.

use std::fs;

use tempfile::TempDir;

use crate::support::{Run, alone, ready, scratch};

struct Files(TempDir);

impl Files {
    fn new() -> Self {
        Self(scratch())
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_string_lossy().into_owned()
    }

    fn with(&self, name: &str, content: &str) -> String {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    fn numbers(&self, count: u64) -> String {
        let line = |index: u64| format!("{}\n", index * index * 7919 % 1_000_003);
        self.with("numbers", &(0..count).map(line).collect::<String>())
    }
}

fn is_unchanged_in_a_quarter_of_its_memory(command: &[&str], exit_code: i32) {
    let expected = alone(command);
    assert!(!expected.exited_with(exit_code).stdout.is_empty(), "{expected}");
    let under = |frames: u64| {
        let run = Run::new(&format!("--frames {frames}"), command).timeout(180).outcome();
        assert!(run.exited_with(exit_code).stdout == expected.stdout, "changed: {}", *run);
        run
    };
    let cap = under(1 << 22).count("peak_resident") / 4;
    let run = under(cap);
    assert!(run.count("refaults") > 0, "{}", *run);
    assert!(run.count("peak_resident") <= cap + run.count("overdraft"), "{}", *run);
}

#[test]
fn sort() {
    if ready(&["sort"]) {
        is_unchanged_in_a_quarter_of_its_memory(&["sort", "-n", &Files::new().numbers(40_000)], 0);
    }
}

#[test]
fn python() {
    const SCRIPT: &str = "
import hashlib, json, sys, threading
rows = [{'id': i, 'name': str(i) * 9} for i in range(20000)]
digests = []
thread = threading.Thread(target=lambda: digests.append(hashlib.sha256(json.dumps(rows).encode())))
thread.start()
thread.join()
print(digests[0].hexdigest())
sys.exit(3)";
    if ready(&["python3"]) {
        // What is on the path may be a version manager's shell script.
        let found = alone(&["python3", "-c", "import sys; print(sys.executable)"]).text();
        is_unchanged_in_a_quarter_of_its_memory(&[found.trim(), "-c", SCRIPT], 3);
    }
}

#[test]
fn bash_pipeline() {
    const SCRIPT: &str = r#"set -o pipefail
        words=$(head -n 300 "$1"); rev "$1" | sort | uniq -c | tac | cksum; echo "${#words}""#;
    if ready(&["bash", "rev"]) {
        let files = Files::new();
        is_unchanged_in_a_quarter_of_its_memory(
            &["bash", "-c", SCRIPT, "-", &files.numbers(30_000)],
            0,
        );
    }
}

#[test]
fn xz_with_two_threads() {
    if ready(&["xz"]) {
        let files = Files::new();
        let command = ["xz", "-T2", "-1", "--block-size=32KiB", "-c", &files.numbers(12_000)];
        is_unchanged_in_a_quarter_of_its_memory(&command, 0);
    }
}

#[test]
fn gcc() {
    const SOURCE: &str = "#include <stdio.h>
        static int gcd(int a, int b) { return b ? gcd(b, a % b) : a; }
        int main(int count, char **words) { return printf(\"%s %d\", *words, gcd(count, 12)); }";
    if ready(&["gcc"]) {
        let files = Files::new();
        let command = ["gcc", "-O1", "-S", "-o", "-", &files.with("gcd.c", SOURCE)];
        is_unchanged_in_a_quarter_of_its_memory(&command, 0);
    }
}

#[test]
fn sqlite() {
    const SCRIPT: &str = "
        create table t(id integer primary key, key integer, name text);
        with recursive n(i) as (select 1 union all select i + 1 from n where i < 30000)
            insert into t select i, i * 7919 % 10007, printf('%080d', i) from n;
        create index by_key on t(key);
        select count(*), sum(id), max(name) from t where key between 100 and 2000;";
    if ready(&["sqlite3"]) {
        is_unchanged_in_a_quarter_of_its_memory(&["sqlite3", ":memory:", SCRIPT], 0);
    }
}

#[test]
fn node() {
    const SCRIPT: &str = "
        const rows = Array.from({length: 50000}, (_, i) => ({id: i, name: 'row ' + i}));
        let sum = 0;
        for (const row of JSON.parse(JSON.stringify(rows))) sum = (sum * 31 + row.name.length) | 0;
        console.log(sum);";
    if ready(&["node"]) {
        is_unchanged_in_a_quarter_of_its_memory(&["node", "-e", SCRIPT], 0);
    }
}

#[test]
fn java() {
    const SOURCE: &str = "public class Rows {
        public static void main(String[] arguments) {
            var rows = new java.util.TreeMap<Integer, String>();
            for (int i = 0; i < 50000; i++) rows.put(i, Integer.toString(i * 7919, 7));
            System.gc();
            System.out.println(rows.hashCode());
        }
    }";
    if ready(&["java", "javac"]) {
        let files = Files::new();
        alone(&["javac", &files.with("Rows.java", SOURCE)]).succeeded();
        is_unchanged_in_a_quarter_of_its_memory(&["java", "-cp", &files.path(""), "Rows"], 0);
    }
}

#[test]
fn go() {
    const SOURCE: &str = r#"package main
        import ("os"; "runtime"; "strconv")
        func main() {
            sums := make(chan int)
            for worker := 0; worker < 4; worker++ {
                go func(worker int) {
                    var rows []string
                    for i := 0; i < 50000; i++ { rows = append(rows, strconv.Itoa(i * worker)) }
                    runtime.GC()
                    sum := 0
                    for _, row := range rows { sum += int(row[0]) + len(row) }
                    sums <- sum
                }(worker)
            }
            os.Stdout.WriteString(strconv.Itoa(<-sums + <-sums + <-sums + <-sums))
        }"#;
    if ready(&["go"]) {
        let files = Files::new();
        let (cache, program) = (format!("GOCACHE={}", files.path("cache")), files.path("rows"));
        let source = files.with("rows.go", SOURCE);
        alone(&["env", &cache, "go", "build", "-o", &program, &source]).succeeded();
        is_unchanged_in_a_quarter_of_its_memory(&[&program], 0);
    }
}

#[test]
fn a_deterministic_program_repeats_its_counts() {
    if !ready(&["sort"]) {
        return;
    }
    let files = Files::new();
    // The lines grow with the page, so that any page size makes about the same faults.
    let width = 7 * *crate::support::PAGE / 4096 - 1;
    let line = |index: u64| format!("{:width$}\n", index * index * 7919 % 1_000_003);
    let numbers = files.with("numbers", &String::from_iter((0..8000).map(line)));
    for policy in ["fifo", "clock", "random"] {
        let flags = format!("--frames 12 --policy {policy}");
        let run = Run::new(&flags, &["sort", "-n", "--parallel=1"]).input(numbers.as_ref()).exact();
        let fields = ["first_touches", "refaults", "soft_faults", "evictions", "writebacks"];
        let counts = [(); 3].map(|()| run.success()).map(|run| fields.map(|it| run.count(it)));
        assert!(counts[0][1] > 100, "{policy} hardly paged: {counts:?}");
        assert_eq!(counts, [counts[0]; 3], "{policy}: {fields:?}");
    }
}
