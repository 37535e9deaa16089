//! `exec:COMMAND`: a prefetcher in another process, told of faults and asked for pages in lines.

use std::fmt::Arguments;
use std::sync::{Arc, Mutex};

use super::{Definition, Delivery, MOST_PAGES, Miss, Plan, Prefetcher};
use crate::model::page::{Access, Label};
use crate::model::{Peer, PolicyFailure, Spawner, lock};

pub(super) const EXEC: Definition = Definition {
    name: "exec",
    fetches: "the pages that COMMAND names",
    parameters: &[],
    delivery: Delivery::Either,
    is_per_process: false,
    build: |spec| {
        let command = spec.command.clone().expect("it was parsed with its command");
        Ok(Box::new(Exec { command, peer: None }))
    },
};

/// What all runs of one command share.
pub(super) struct Command {
    text: String,
    spawn: Spawner,
    failure: Mutex<Option<PolicyFailure>>,
}

impl std::fmt::Debug for Command {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.text.fmt(out)
    }
}

impl Command {
    pub fn new(text: &str, spawn: Spawner) -> Self {
        Self { text: text.into(), spawn, failure: Mutex::default() }
    }

    pub fn take_failure(&self) -> Option<PolicyFailure> {
        lock(&self.failure).take()
    }
}

struct Exec {
    command: Arc<Command>,
    /// `None` before the first fault, and after a failure.
    peer: Option<Box<dyn Peer>>,
}

impl Exec {
    fn ask(&mut self, miss: Miss, frames: usize) -> Result<Vec<Label>, String> {
        let peer = match &mut self.peer {
            Some(peer) => peer,
            None => {
                let peer = self.peer.insert((self.command.spawn)()?);
                peer.tell(format_args!("start {frames}"))?;
                peer
            }
        };
        let (page, access) = (miss.page, if miss.access == Access::Write { 'w' } else { 'r' });
        let answer = peer.ask(format_args!("fault {page} {access}"))?;
        let parse = |word: &str| {
            // A stride may lead below page 0, where there is nothing to fetch.
            word.parse::<i128>().map(|number| Label::try_from(number).ok()).map_err(|_| {
                format!(
                    "answered `fault {page} {access}` with {word:.40?}, which is not a page; it must \
                     answer only faults, with numbers between spaces, and print anything else to \
                     standard error"
                )
            })
        };
        let pages: Vec<_> = answer.split_whitespace().map(parse).collect::<Result<_, _>>()?;
        if pages.len() > MOST_PAGES {
            return Err(format!("named {} pages at once; the limit is {MOST_PAGES}", pages.len()));
        }
        Ok(pages.into_iter().flatten().collect())
    }

    fn tell(&mut self, line: Arguments) {
        if let Some(Err(cause)) = self.peer.as_mut().map(|peer| peer.tell(line)) {
            self.fail(&cause);
        }
    }

    fn fail(&mut self, cause: &str) {
        let failure = PolicyFailure(format!("the prefetcher `{}` {cause}", self.command.text));
        lock(&self.command.failure).get_or_insert(failure);
        self.peer = None;
    }
}

impl Prefetcher for Exec {
    /// No new process is started until the failure of the last has been taken.
    fn fault(&mut self, miss: Miss, plan: &mut Plan) {
        if self.peer.is_some() || lock(&self.command.failure).is_none() {
            match self.ask(miss, plan.room.frames) {
                Ok(pages) => pages.into_iter().for_each(|page| plan.fetch(page)),
                Err(cause) => self.fail(&cause),
            }
        }
    }

    fn used(&mut self, page: Label) {
        self.tell(format_args!("used {page}"));
    }

    fn wasted(&mut self, page: Label) {
        self.tell(format_args!("wasted {page}"));
    }
}
