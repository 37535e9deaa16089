//! A fake process whose threads really wait: the page machine's fakes, and a queue of faults.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::eventfd::EfdFlags;

use crate::linux::space::program::{ProgramSpace, TracedSpace};
use crate::linux::sys::uffd::Message;
use crate::linux::workers::os::{self, Condvar, EventFd, Mutex, MutexGuard};
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::{AddressSpace, SpaceError, Unmap};
use crate::machine::tests::process::Process;
use crate::model::page::Access;

/// Where a process has private memory, and where it may have shared memory.
pub const PRIVATE: Span = Span { start: Address(256 << 12), end: Address(268 << 12) };
pub const SHARED: Span = Span { start: PRIVATE.end, end: Address(272 << 12) };

/// The pager reads and punches the file itself, so that is a real one.
pub struct SharedMemory {
    pub file: File,
    /// What the pages that have been written must read as.
    pub truth: std::sync::Mutex<BTreeMap<Address, u64>>,
}

pub struct State {
    pub process: Process,
    pub shared: Option<Arc<SharedMemory>>,
    /// The faults that the pager has not read yet.
    unread: Vec<Message>,
    /// How long the next trip to the agent takes.
    pub delay: Duration,
}

impl State {
    /// `None` where nothing is mapped.
    pub fn truth(&self, address: Address) -> Option<u64> {
        match self.shared.as_ref().filter(|_| SHARED.contains(address)) {
            Some(shared) => Some(*shared.truth.lock().unwrap().entry(address).or_default()),
            None => self.process.truth.get(&address).copied(),
        }
    }

    /// Checks what the page holds, and writes `new` to it. The access must need no fault.
    pub fn touch(&mut self, address: Address, access: Access, new: u64) {
        assert!(self.process.can_touch(address, access), "a {access:?} at {address:?} faults");
        let new = (access == Access::Write).then_some(new);
        let Some(shared) = self.shared.as_ref().filter(|_| SHARED.contains(address)) else {
            return self.process.touch(address, new);
        };
        let (mut bytes, offset) = ([0; 8], address - SHARED.start);
        shared.file.read_exact_at(&mut bytes, offset).unwrap();
        let value = u64::from_ne_bytes(bytes);
        assert_eq!(Some(value), self.truth(address), "a wrong shared byte at {address:?}");
        if let Some(new) = new {
            shared.file.write_all_at(&new.to_ne_bytes(), offset).unwrap();
            shared.truth.lock().unwrap().insert(address, new);
        }
    }
}

pub struct Program {
    state: Mutex<State>,
    woken: Condvar,
    /// Readable while there may be unread faults.
    has_faults: EventFd,
}

impl Program {
    pub fn new(process: Process, shared: Option<Arc<SharedMemory>>) -> Arc<Self> {
        let state = State { process, shared, unread: Vec::new(), delay: Duration::ZERO };
        let has_faults = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let (state, woken) = (Mutex::new(state), Condvar::new());
        Arc::new(Self { state, woken, has_faults: has_faults.unwrap() })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// One instruction of a thread, which faults until it can go on. Returns whether it has run,
    /// which it has not if the page is unmapped or the process killed.
    pub fn execute(&self, thread: usize, address: Address, access: Access, new: u64) -> bool {
        let mut state = self.state();
        while !state.process.is_killed && state.truth(address).is_some() {
            if state.process.can_touch(address, access) {
                state.touch(address, access, new);
                state.process.threads[thread].steps += 1;
                return true;
            }
            let was_protected = state.process.is_mapped(address);
            state.unread.push(Message { address, access, was_protected, thread: thread as u32 });
            let own = &mut state.process.threads[thread];
            (own.touch, own.is_asleep) = (Some((address, access)), true);
            self.has_faults.write(1).unwrap();
            state = self.woken.wait_while(state, None, |it| it.process.threads[thread].is_asleep);
        }
        false
    }

    /// Its agent dies with it.
    pub fn kill(&self) {
        let mut state = self.state();
        state.process.is_killed = true;
        state.process.space.tables().is_agent_gone = true;
        drop(state);
        self.wake(Span::EVERYTHING);
    }
}

impl AddressSpace for Program {
    fn map(&self, start: Address, bytes: &[u8], protected: bool) -> Result<usize, SpaceError> {
        self.state().process.space.map(start, bytes, protected)
    }

    fn map_shared(&self, address: Address, protected: bool) -> Result<(), SpaceError> {
        self.state().process.space.map_shared(address, protected)
    }

    fn protect(&self, span: Span, protected: bool) -> Result<(), SpaceError> {
        self.state().process.space.protect(span, protected)
    }

    fn unmap(&self, pages: &mut [Unmap]) -> Result<(), SpaceError> {
        let delay = std::mem::take(&mut self.state().delay);
        if !delay.is_zero() {
            os::sleep(delay);
        }
        self.state().process.space.unmap(pages)
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> Result<(), SpaceError> {
        let state = self.state();
        if !state.process.is_mapped(address) {
            return Err(SpaceError::on("read the page", address)(Errno::EIO));
        }
        state.process.space.read(address, bytes)
    }

    fn poison(&self, span: Span, cause: &io::Error) -> Result<(), SpaceError> {
        self.state().process.space.poison(span, cause)
    }

    /// The kernel takes back an unread fault when its thread is woken.
    fn wake(&self, span: Span) {
        let mut state = self.state();
        state.unread.retain(|fault| !span.contains(fault.address));
        for thread in &mut state.process.threads {
            thread.is_asleep &= !thread.touch.is_some_and(|touch| span.contains(touch.0));
        }
        self.woken.notify_all();
    }
}

/// All of a fake's memory is registered from the start, and it has no annex, keys or locks.
impl TracedSpace for Program {
    fn read_faults(&self, on_fault: &mut dyn FnMut(Message)) -> nix::Result<()> {
        let mut state = self.state();
        _ = self.has_faults.read();
        let faults = std::mem::take(&mut state.unread);
        drop(state);
        faults.into_iter().for_each(on_fault);
        Ok(())
    }

    fn register(&self, _: Span) -> Result<(), SpaceError> {
        Ok(())
    }

    fn register_shared(&self, span: Span) -> Result<(), SpaceError> {
        let views = span.pages(*PAGE).map(|address| (address, address));
        self.state().process.space.tables().views.extend(views);
        Ok(())
    }

    fn unmap_all(&self, span: Span) -> Result<(), SpaceError> {
        self.state().process.space.tables().shared.retain(|&address, _| !span.contains(address));
        Ok(())
    }

    fn is_registered(&self, address: Address) -> bool {
        self.state().truth(address).is_some()
    }

    fn unregister(&self, span: Span) -> Result<(), SpaceError> {
        Err(SpaceError::on("unregister memory", span.start)(Errno::EOPNOTSUPP))
    }

    fn present_pages(&self, span: Span) -> Result<Vec<Address>, SpaceError> {
        let state = self.state();
        Ok(span.pages(*PAGE).filter(|&address| state.process.is_mapped(address)).collect())
    }

    fn note_pins(&self) {}

    fn note_key(&self, _: u8) {}

    fn unlock_annex(&self) -> Result<(), SpaceError> {
        Ok(())
    }

    fn as_real(&self) -> Option<&ProgramSpace> {
        None
    }
}

impl AsFd for Program {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.has_faults.as_fd()
    }
}
