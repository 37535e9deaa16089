//! Interactive programs on a pseudo-terminal, with job control.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{Process, Run, c_program, patience, ready, scratch, wait_until};

const CTRL_C: &str = "\x03";
const CTRL_Z: &str = "\x1a";
const SHELL: [&str; 5] = ["bash", "--norc", "--noprofile", "--noediting", "-i"];

/// An unpaged, interactive bash, at which the test types as a user would.
struct Terminal {
    shell: Child,
    keyboard: File,
    unread: Arc<Mutex<String>>,
}

impl Terminal {
    fn open() -> Self {
        let size = Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
        let pty = openpty(&size, None).unwrap();
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        }
        let end = || pty.slave.try_clone().unwrap();
        let mut command = Command::new("setsid");
        command.arg("--ctty").args(SHELL).stdin(end()).stdout(end()).stderr(end());
        command.envs([("TERM", "xterm"), ("PS1", "outer> "), ("HISTFILE", ""), ("LC_ALL", "C")]);
        let keyboard = File::from(pty.master);
        let unread = Arc::new(Mutex::new(String::new()));
        let (mut screen, shown) = (keyboard.try_clone().unwrap(), Arc::clone(&unread));
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = screen.read(&mut bytes) {
                shown.lock().unwrap().push_str(&String::from_utf8_lossy(&bytes[..length]));
            }
        });
        let mut terminal = Self { shell: command.spawn().unwrap(), keyboard, unread };
        terminal.shows("outer> ");
        terminal
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    fn start(&mut self, run: &Run) -> &mut Self {
        let line = shlex::try_join(run.words().iter().map(String::as_str)).unwrap();
        self.press(&format!("{line}\n"))
    }

    /// Waits for `text`, and forgets the screen up to its end.
    #[track_caller]
    fn shows(&mut self, text: &str) -> &mut Self {
        let deadline = Instant::now() + patience(30);
        loop {
            let unread = self.unread.lock().unwrap().clone();
            if let Some(start) = unread.find(text) {
                self.unread.lock().unwrap().drain(..start + text.len());
                return self;
            }
            assert!(Instant::now() < deadline, "{text:?} never came, but {unread:?}");
            thread::sleep(Duration::from_millis(5));
        }
    }

    #[track_caller]
    fn ended_with(&mut self, code: i32) {
        self.shows("outer> ").press("echo status $?\n").shows(&format!("status {code}\r"));
    }

    fn processes_named(&self, name: &str) -> Vec<Process> {
        Process(self.shell.id() as i32).descendants_named(name)
    }

    /// Waits until the processes of this name are all stopped, or all not.
    #[track_caller]
    fn wait_for_state(&mut self, name: &str, is_stopped: bool) -> &mut Self {
        let switches = |all: &[Process]| {
            Vec::from_iter(all.iter().map(|it| it.status("voluntary_ctxt_switches")))
        };
        // A traced process is also in state t for a moment now and then, so watch it for a while.
        wait_until(&format!("{name} is stopped: {is_stopped}"), || {
            let all = self.processes_named(name);
            let before = switches(&all);
            thread::sleep(patience(1) / 20);
            (!all.is_empty() && (switches(&all) == before) == is_stopped).then_some(())
        });
        self
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let shell = Process(self.shell.id() as i32);
        for process in shell.descendants().into_iter().chain([shell]) {
            // It may have ended already.
            let _ = kill(Pid::from_raw(process.0), Signal::SIGKILL);
        }
        let _ = self.shell.wait();
    }
}

#[test]
fn ctrl_z_stops_the_job_fg_continues_it_and_ctrl_c_ends_it_with_its_counts() {
    if !ready(&["bash", "setsid"]) {
        return;
    }
    let run = Run::new("--frames 16", &[c_program("forever")]);
    let mut terminal = Terminal::open();
    terminal.start(&run).shows("paged\r");
    for _ in 0..3 {
        terminal.press(CTRL_Z).shows("Stopped").shows("outer> ").wait_for_state("forever", true);
        terminal.press("fg\n").wait_for_state("forever", false);
    }
    terminal.press(CTRL_C).shows("faults").ended_with(130);
    assert!(run.result()["refaults"].as_u64() > Some(0));
}

#[test]
fn an_interactive_bash_has_job_control_of_its_own() {
    if !ready(&["bash", "setsid"]) {
        return;
    }
    let run = Run::new("--frames 48", &[&["env", "PS1=inner>"][..], &SHELL].concat());
    let mut terminal = Terminal::open();
    terminal.start(&run).shows("\ninner>").press("echo $((6 * 7))\n").shows("42\r");
    terminal.shows("inner>").press(CTRL_C).shows("inner>");
    terminal.press(&format!("'{}'\n", c_program("forever"))).shows("paged\r");
    terminal.press(CTRL_Z).shows("Stopped").shows("inner>").wait_for_state("forever", true);
    terminal.press("fg\n").wait_for_state("forever", false);
    terminal.press(CTRL_C).shows("inner>").press("exit 9\n").shows("faults").ended_with(9);
}

#[test]
fn a_full_screen_editor_is_suspended_resumed_and_saves_its_file() {
    const ENTERS_FULL_SCREEN: &str = "\x1b[?1049h";
    if !ready(&["bash", "setsid", "vim"]) {
        return;
    }
    let directory = scratch();
    let file = directory.path().join("letter");
    fs::write(&file, "greeting\n").unwrap();
    let editor = ["vim", "-u", "NONE", "-i", "NONE", "-n", "-N", &file.to_string_lossy()];
    let run = Run::new("--frames 64", &editor);
    let mut terminal = Terminal::open();
    terminal.start(&run).shows(ENTERS_FULL_SCREEN).shows("greeting");
    terminal.press(":s/greeting/\\U&/\r").shows("GREETING");
    terminal.press(CTRL_Z).shows("Stopped").shows("outer> ");
    terminal.press("fg\n").shows(ENTERS_FULL_SCREEN).shows("GREETING");
    terminal.press(CTRL_C).shows("exit Vim").press(":wq\r").shows("faults").ended_with(0);
    assert_eq!(fs::read_to_string(file).unwrap(), "GREETING\n");
    assert!(run.result()["refaults"].as_u64() > Some(0));
}
