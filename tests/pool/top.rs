//! `top`, in a terminal.

use crate::fixture::{Daemon, upager};
use crate::support::{self, Finished, alone, ready, wait_until};

/// A tmux server of the test's own, which ends when this is dropped.
struct Terminal(String);

impl Terminal {
    fn tmux(&self, words: &[&str]) -> Finished {
        alone(&[&["tmux", "-u", "-f", "/dev/null", "-S", &self.0], words].concat())
    }

    #[track_caller]
    fn wait_for(&self, texts: &[&str]) -> String {
        wait_until(&format!("the screen shows {texts:?}"), || {
            let screen = self.tmux(&["capture-pane", "-p"]).text();
            texts.iter().all(|text| screen.contains(text)).then_some(screen)
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn it_shows_jobs_and_graphs_at_any_size_and_gives_the_terminal_back() {
    if !ready(&["tmux"]) {
        return;
    }
    let daemon = Daemon::start("--frames 25 --allocation equal");
    let terminal = Terminal(format!("{}.tmux", daemon.socket));
    let script =
        r#"echo before; "$0" top --refresh 50ms --socket "$1"; echo "left with $?"; read -r _"#;
    let command = ["sh", "-c", script, &support::upager(), &daemon.socket];
    terminal
        .tmux(&[&["new-session", "-d", "-x", "120", "-y", "30"], &command[..]].concat())
        .succeeded();
    terminal.wait_for(&["allocation equal, 0 jobs", "frames held", "faults per second"]);

    let job = daemon.start_hog("");
    let screen = terminal.wait_for(&["1 job", "running", "forever", "THRASHING"]);
    assert!(screen.contains(|dots| ('\u{2801}'..='\u{28ff}').contains(&dots)), "{screen}");
    job.end();

    terminal.tmux(&["resize-window", "-x", "12", "-y", "3"]).succeeded();
    terminal.wait_for(&[&format!("{} KiB", 25 * *support::PAGE / 1024)]);
    terminal.tmux(&["resize-window", "-x", "80", "-y", "24"]).succeeded();
    terminal.wait_for(&["0 jobs", "q quit"]);
    terminal.tmux(&["send-keys", "q"]).succeeded();
    assert!(!terminal.wait_for(&["left with 0"]).contains("q quit"));
}

#[test]
fn it_ends_with_its_terminal_even_if_hangups_are_ignored() {
    if !ready(&["tmux"]) {
        return;
    }
    let daemon = Daemon::start("--frames 100");
    for hangup in ["-", "''"] {
        let terminal = Terminal(format!("{}.tmux{}", daemon.socket, hangup.len()));
        let script = format!(r#"trap {hangup} HUP; exec "$0" top --socket "$1""#);
        let command =
            ["new-session", "-d", "sh", "-c", &script, &support::upager(), &daemon.socket];
        terminal.tmux(&command).succeeded();
        terminal.wait_for(&["q quit"]);
        let top = terminal.tmux(&["display-message", "-p", "#{pane_pid}"]).text();
        let top = support::Process(top.trim().parse().unwrap());
        drop(terminal);
        wait_until("top ends", || (!top.is_alive()).then_some(()));
    }
}

#[test]
fn without_a_terminal_it_points_to_status() {
    let daemon = Daemon::start("--frames 100");
    upager("top --socket", &[&daemon.socket]).exited_with(2).said("upager status");
}
