//! Answers a tracer. A request is a few steps, each under the lock, with waits between them.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Poll, ready};

use nix::fcntl::{FcntlArg, fcntl};
use nix::unistd::Pid;

use super::process::Process;
use super::spaces::{add_space, end_job, remove_space, remove_unused_objects};
use super::watching::Unwatched;
use super::{Notifier, Pager, Programs};
use crate::linux::space::program::{SharedFile, TracedSpace};
use crate::linux::tracer::link::{Reply, Request, SharedMapping, SpaceRequest, WireKind};
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::{AddressSpace, JobError, SpaceError, SpaceId, ThreadId};
use crate::machine::{Aligned, Change, Contents, Holder, Machine, Sighting, State};
use crate::model::page::{Access, Job};

const LONGEST_READ: usize = 64 << 10;

pub(super) fn answer(
    pager: &Pager,
    request: Request,
    descriptors: Vec<OwnedFd>,
    notifier: &Notifier,
) -> Result<Reply, JobError> {
    let unknown = || JobError::Failed("the pager does not know that job or address space".into());
    let is_running = |job| pager.with(|programs| programs.jobs.get(job).map(|it| it.is_running()));
    match request {
        Request::AddJob { name, priority } => pager
            .with(|programs| programs.add_job(name, priority, notifier.clone()))
            .map(Reply::Job),
        Request::EndJob(job) => {
            is_running(job).ok_or_else(unknown)?;
            end_job(pager, job);
            if pager.with(|programs| !programs.jobs.running().is_empty()) {
                pager.swap.trim();
            }
            Ok(Reply::Done)
        }
        Request::AddSpace(new) if is_running(new.job) == Some(true) => {
            add_space(pager, &new, descriptors).map(Reply::Space)
        }
        Request::AddSpace(_) => Err(unknown()),
        Request::In(id, request) => {
            let space = Space::find(pager, id).ok_or_else(unknown)?;
            space.answer(request, descriptors).inspect_err(|error| {
                pager.with(|programs| programs.machine.stop_serving(id, error.clone()))
            })
        }
    }
}

/// The space that a request is about.
struct Space<'a> {
    pager: &'a Pager,
    id: SpaceId,
    job: Job,
    target: Arc<dyn TracedSpace>,
    /// Whether its job has shared memory that is paged.
    has_objects: bool,
}

impl<'a> Space<'a> {
    fn find(pager: &'a Pager, id: SpaceId) -> Option<Self> {
        pager.with(|programs| {
            let process = programs.processes.get(&id)?;
            let (job, target) = (process.job, Arc::clone(&process.space));
            Some(Self { pager, id, job, target, has_objects: programs.objects.has_any(job) })
        })
    }

    /// Runs one step under the lock. Fails if the space has failed before the step or during it.
    fn until<T>(
        &self,
        mut step: impl FnMut(&mut Machine) -> Poll<Result<T, JobError>>,
    ) -> Result<T, JobError> {
        let (result, stored) = self.pager.ask(Some(self.job), |programs| {
            match programs.machine.tables().failure(self.id) {
                Some(failure) => Poll::Ready(Err(failure.clone())),
                None => step(&mut programs.machine),
            }
        });
        stored.map_err(|cause| JobError::Failed(cause.to_string())).and(result)
    }

    fn with<T>(
        &self,
        mut work: impl FnMut(&mut Machine) -> Result<T, JobError>,
    ) -> Result<T, JobError> {
        self.until(|machine| Poll::Ready(work(machine)))
    }

    fn tell(&self, mut work: impl FnMut(&mut Machine)) -> Result<(), JobError> {
        self.with(|machine| {
            work(machine);
            Ok(())
        })
    }

    fn answer(&self, request: SpaceRequest, files: Vec<OwnedFd>) -> Result<Reply, JobError> {
        let id = self.id;
        let holder = |kind, thread| match kind {
            WireKind::Call => Holder::Call(id, thread),
            WireKind::Rseq => Holder::Rseq(id, thread),
        };
        match request {
            SpaceRequest::Remove => remove_space(self.pager, self.job, id),
            SpaceRequest::ThreadGone(thread) => self.in_process(|machine, process| {
                process.tasks.remove(&thread);
                machine.remove_thread(id, thread);
            }),
            SpaceRequest::ThreadIs { thread, task } => {
                self.in_process(|_, process| _ = process.tasks.insert(thread, Pid::from_raw(task)))
            }
            SpaceRequest::Freeze { span, thread } => {
                self.tell(|machine| {
                    machine.thaw(id);
                    machine.freeze(id, span, thread);
                })?;
                self.until(|machine| machine.when_idle(id, span).map(Ok))?
            }
            SpaceRequest::Thaw(changes) => {
                changes.into_iter().try_for_each(|change| self.apply(change))?;
                self.tell(|machine| machine.thaw(id))?;
                if self.has_objects {
                    remove_unused_objects(self.pager, self.job);
                }
            }
            SpaceRequest::MapShared(mapping) => return self.map_shared(mapping, files),
            SpaceRequest::MayPin => self.target.note_pins(),
            SpaceRequest::Abandon(span) => self.abandon(span)?,
            SpaceRequest::Wire { spans, thread, .. }
            | SpaceRequest::WireUntilFault { spans, thread }
                if self.is_frozen_for(thread, &spans)? =>
            {
                return Ok(Reply::Later);
            }
            SpaceRequest::Wire { spans, thread, kind } => {
                for (address, access) in self.pages_of(&spans)? {
                    self.until(|machine| {
                        machine.pin(id, address, access, holder(kind, thread)).map(Ok)
                    })?;
                }
                self.tell(|_| ())?
            }
            SpaceRequest::WireTouched { thread, kind } => {
                for address in self.with(|machine| Ok(machine.tables().touched(id)))? {
                    self.until(|machine| {
                        machine.pin(id, address, Access::Read, holder(kind, thread)).map(Ok)
                    })?;
                }
                self.tell(|_| ())?
            }
            SpaceRequest::WireUntilFault { spans, thread } => {
                return self.pin_for_call(&spans, thread);
            }
            SpaceRequest::Unwire { thread, kind } => {
                self.tell(|machine| machine.unpin(holder(kind, thread), |_| false))?
            }
            SpaceRequest::Read { address, length } => {
                return self.read(address, length.min(LONGEST_READ)).map(Reply::Bytes);
            }
            SpaceRequest::Located { thread, position } => {
                self.tell(|machine| machine.located(id, thread, position))?
            }
        }
        Ok(Reply::Done)
    }

    /// Runs `work` even if the space has failed.
    fn in_process(&self, mut work: impl FnMut(&mut Machine, &mut Process)) {
        _ = self.pager.ask(Some(self.job), |programs| {
            let process = programs.processes.get_mut(&self.id).expect("the space is known");
            work(&mut programs.machine, process);
            Poll::Ready(())
        });
    }

    fn apply(&self, change: Change) -> Result<(), JobError> {
        match change {
            Change::AllLocked => Ok(self.target.unlock_annex()?),
            Change::KeyUsed(key) => {
                self.target.note_key(key);
                Ok(())
            }
            Change::Removed(span) => self.remove_shared(span),
            _ => self.until(|machine| {
                machine.change(self.id, change).map(|()| self.register(machine, change))
            }),
        }
    }

    fn register(&self, machine: &mut Machine, change: Change) -> Result<(), JobError> {
        if let Change::Mapped { span, populated, .. } = change
            && !span.is_empty()
        {
            self.target.register(span)?;
            if populated {
                machine.adopt(self.id, self.target.present_pages(span)?);
            }
        }
        Ok(())
    }

    fn map_shared(&self, mapping: SharedMapping, files: Vec<OwnedFd>) -> Result<Reply, JobError> {
        let failed =
            |cause: &str| JobError::Failed(format!("cannot page its shared memory: {cause}"));
        let [file] =
            files.try_into().map_err(|_| failed("a descriptor is missing; raise `ulimit -n`"))?;
        if self.pager.with(|programs| programs.settings.sampling.is_timed()) {
            return Err(failed(
                "a sampler on a timer sees one process at a time; use --sampler trap",
            ));
        }
        // Only a file in memory has seals. Any other file is refused, since reading it could block
        // the pager.
        if fcntl(&file, FcntlArg::F_GET_SEALS).is_err()
            || self.target.register_shared(mapping.span).is_err()
        {
            return Ok(Reply::Refused);
        }
        self.target.unmap_all(mapping.span)?;
        let view = self
            .pager
            .with(|it| it.objects.view_of(&mut it.machine, self.job, mapping, file.into()))?;
        self.until(|machine| machine.map_object(self.id, mapping.span, view).map(Ok))?;
        Ok(Reply::Done)
    }

    /// The kernel has emptied this range of the file, but a load that was under way may have filled
    /// a page again.
    fn remove_shared(&self, span: Span) -> Result<(), JobError> {
        _ = self.pager.ask(Some(self.job), |Programs { machine, objects, .. }| {
            ready!(machine.change(self.id, Change::Removed(span)));
            let parts = machine.tables().shared_parts(self.id, span);
            parts.for_each(|(object, part)| objects.file(object).discard(part));
            Poll::Ready(())
        });
        self.tell(|_| ())
    }

    /// Brings in all of `span`, and pages it no more. Other threads may touch new pages meanwhile.
    fn abandon(&self, span: Span) -> Result<(), JobError> {
        // No thread has this id, so these pins last until their pages are discarded.
        let holder = Holder::Call(self.id, ThreadId::MAX);
        loop {
            let missing = self.with(|machine| {
                let tables = machine.tables();
                let is_there = |page| {
                    let entry = tables.entry(page);
                    entry.state == State::Mapped && tables.holders(page).any(|it| it == holder)
                };
                let missing = tables.pages_in(self.id, span).filter(|&page| !is_there(page));
                let missing = Vec::from_iter(missing.map(|page| tables.entry(page).address));
                if missing.is_empty() {
                    self.target.unregister(span)?;
                    assert!(
                        machine.change(self.id, Change::Unmapped(span)).is_ready(),
                        "none is busy"
                    );
                }
                Ok(missing)
            })?;
            if missing.is_empty() {
                return Ok(());
            }
            for address in missing {
                self.until(|machine| machine.pin(self.id, address, Access::Write, holder).map(Ok))?;
            }
        }
    }

    fn is_frozen_for(&self, thread: ThreadId, spans: &[(Span, Access)]) -> Result<bool, JobError> {
        self.with(|machine| {
            let mut freezers =
                spans.iter().filter_map(|it| machine.tables().freezer_of(self.id, it.0));
            Ok(freezers.any(|freezer| freezer != thread))
        })
    }

    /// The pages in these spans that the machine has to make present.
    fn pages_of(
        &self,
        spans: &[(Span, Access)],
    ) -> Result<impl Iterator<Item = (Address, Access)>, JobError> {
        let parts = self.pager.with(|programs| {
            let (tables, watch) = (programs.machine.tables(), programs.watch.as_ref());
            let unwatched =
                self.target.as_real().and_then(|real| Unwatched::of(watch, tables, self.id, real));
            let mut parts = Vec::new();
            for &(span, access) in spans {
                for part in tables.paged_parts(self.id, span) {
                    let ours =
                        unwatched.as_ref().map_or(Ok(vec![part]), |it| it.set_aside(part))?;
                    parts.extend(ours.into_iter().map(|part| (part, access)));
                }
            }
            Ok::<_, SpaceError>(parts)
        })?;
        Ok(parts
            .into_iter()
            .flat_map(|(part, access)| part.pages(*PAGE).map(move |at| (at, access))))
    }

    /// Rootless mode's pins, which stand in for the faults that the kernel cannot wait for. They
    /// replace those of the thread's last call.
    fn pin_for_call(&self, spans: &[(Span, Access)], thread: ThreadId) -> Result<Reply, JobError> {
        let (id, holder) = (self.id, Holder::Call(self.id, thread));
        self.tell(|machine| {
            machine.unpin(holder, |address| spans.iter().any(|it| it.0.contains(address)))
        })?;
        for (address, access) in self.pages_of(spans)? {
            let was_hidden = self.until(|machine| {
                let page = machine.tables().find_page(id, address);
                let is_hidden = page.is_some_and(|page| machine.is_hidden(page));
                machine.pin(id, address, access, holder).map(|()| Ok(is_hidden))
            })?;
            // A page that turned out to be a guard has gone.
            self.tell(|machine| {
                let page = machine.tables().find_page(id, address);
                let sighting = Sighting::Call { space: id, thread, was_hidden };
                page.into_iter().for_each(|page| _ = machine.note_use(page, access, sighting));
            })?;
        }
        self.with(|machine| {
            let pages = machine.pin_until_fault(id, thread) as u64;
            let frames = machine.tables().frames().policy_of(self.job).1.capacity() as u64;
            Ok(Reply::Wired { pages, frames })
        })
    }

    fn home_of(&self, address: Address) -> (SpaceId, Address, Option<Arc<SharedFile>>) {
        let find = |Programs { machine, objects, .. }: &mut Programs| {
            let view = machine.tables().view_at(self.id, address)?;
            Some((view.object, view.home(address), Some(Arc::clone(objects.file(view.object)))))
        };
        self.has_objects
            .then(|| self.pager.with(find))
            .flatten()
            .unwrap_or((self.id, address, None))
    }

    /// The program's bytes, wherever they are. They end early where nothing is mapped.
    fn read(&self, start: Address, length: usize) -> Result<Vec<u8>, JobError> {
        let (mut bytes, mut page) = (Vec::with_capacity(length), Aligned::new(*PAGE as usize));
        while bytes.len() < length {
            let at = start + bytes.len() as u64;
            let offset = (at.0 % *PAGE) as usize;
            let part = offset..page.len().min(offset + length - bytes.len());
            let (home, at, shared) = self.home_of(at);
            // Bytes that the process has mapped are right even if the machine did not put them
            // there. At the top of a stack it may have read zeros ahead in their place.
            if shared.is_none() && self.target.read(at, &mut page[part.clone()]).is_ok() {
                bytes.extend(&page[part]);
                continue;
            }
            let source = shared.as_deref().map_or(&*self.target as &dyn AddressSpace, |it| it);
            let elsewhere = self.until(|machine| {
                let is_in_file = shared.as_ref().is_some_and(|file| !file.is_exclusive);
                let contents = match is_in_file {
                    true => Contents::Present,
                    false => ready!(machine.contents(home, at.round_down(*PAGE))),
                };
                match contents {
                    Contents::Kept(kept) => page.copy_from_slice(kept),
                    Contents::Present if source.read(at, &mut page[part.clone()]).is_ok() => {}
                    Contents::Present => page.fill(0),
                    Contents::Stored(location) => return Poll::Ready(Ok(Some(Some(location)))),
                    Contents::NotPaged => return Poll::Ready(Ok(Some(None))),
                }
                Poll::Ready(Ok(None))
            })?;
            // Reading from the store or from a shared file may wait for a device, so it is done
            // without the lock.
            match elsewhere {
                Some(Some(location)) => {
                    let read = self.pager.swap.read(&[location], &mut page, true);
                    location.slot.into_iter().for_each(|slot| self.pager.swap.free(slot));
                    read.map_err(|cause| JobError::Failed(cause.to_string()))?;
                }
                Some(None) if self.target.read(at, &mut page[part.clone()]).is_err() => break,
                _ => {}
            }
            bytes.extend(&page[part]);
        }
        Ok(bytes)
    }
}
