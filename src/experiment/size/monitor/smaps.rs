//! A census of the job's pages, from the `smaps` of its processes. The kernel walks every page
//! table for it, so it is slow. The text can run to many megabytes, and is read line by line.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::ops::Range;

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use crate::machine::address::PAGE;
use crate::result::limit::Runtime;

/// The device and the inode.
pub(super) type ObjectId = (u64, u64);
pub(super) type Objects = FxHashMap<ObjectId, Object>;

/// A line such as `Rss:  8 kB`, in bytes.
pub(super) fn field(line: &str) -> Option<(&str, u64)> {
    let (name, value) = line.strip_suffix(" kB")?.split_once(':')?;
    Some((name, value.trim_start().parse::<u64>().ok()? << 10))
}

/// The private memory of one process, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Private {
    /// What other processes have too, since a fork.
    pub inherited: u64,
    /// The same, with each page divided by the number of processes that have it.
    pub inherited_share: u64,
    /// Given up with `MADV_FREE`, and not written since.
    pub lazily_freed: u64,
    pub referenced: u64,
    pub unreferenced: u64,
    pub mappings: u64,
    pub runtime: Option<Runtime>,
}

/// A file or a piece of shared memory, over all its mappings. In bytes.
#[derive(Debug, Default)]
pub(super) struct Object {
    pub name: String,
    /// A process that maps it, and where.
    pub place: Option<(Pid, Range<u64>)>,
    pub is_code: bool,
    pub locked: u64,
    /// The end of the last part that is mapped, and the sum of the mappings' lengths.
    extent: u64,
    lengths: u64,
    /// Each page divided by the number of its mappings, and the same for the referenced ones.
    share: u64,
    referenced_share: u64,
    views: Vec<View>,
}

/// Mappings of one process that hold no page of their object twice.
#[derive(Debug)]
struct View {
    task: Pid,
    end_offset: u64,
    resident: u64,
    referenced: u64,
}

impl Object {
    pub fn mapped(&self) -> u64 {
        self.extent.min(self.lengths)
    }

    /// Its resident bytes, each page once. Processes outside the job may share those pages too.
    pub fn resident(&self) -> u64 {
        self.views.iter().map(|view| view.resident).fold(self.share, u64::max)
    }

    /// The bits do not tell whether two views have used the same page, so they are taken to choose
    /// independently. If they favour the same pages, that counts too many.
    pub fn referenced(&self) -> u64 {
        let size = self.resident().max(1) as f64;
        let unused = self.views.iter().map(|view| 1.0 - view.referenced as f64 / size);
        self.referenced_share.max((size * (1.0 - unused.product::<f64>())).round() as u64)
    }

    /// The bytes that are resident in several views.
    pub fn overlap(&self) -> u64 {
        self.views.iter().map(|view| view.resident).sum::<u64>().saturating_sub(self.resident())
    }
}

/// One entry of `smaps`.
#[derive(Default)]
struct Mapping {
    addresses: Range<u64>,
    offset: u64,
    object: ObjectId,
    is_executable: bool,
    name: String,
    rss: u64,
    pss: u64,
    exclusive: u64,
    exclusive_dirty: u64,
    anonymous: u64,
    referenced: u64,
    locked: u64,
}

impl Mapping {
    /// Reads a line such as `7f00-7f80 r-xp 00001000 fe:01 1234  /usr/bin/sort`.
    fn parse(line: &str) -> Option<Self> {
        let hex = |text| u64::from_str_radix(text, 16).ok();
        let mut words = line.splitn(6, ' ');
        let (start, end) = words.next()?.split_once('-')?;
        let (is_executable, offset) = (words.next()?.contains('x'), hex(words.next()?)?);
        let (major, minor) = words.next()?.split_once(':')?;
        let device = nix::sys::stat::makedev(hex(major)?, hex(minor)?);
        let object = (device, words.next()?.parse().ok()?);
        let name = words.next().unwrap_or_default().trim_start().into();
        let addresses = hex(start)?..hex(end)?;
        Some(Self { addresses, offset, object, is_executable, name, ..Self::default() })
    }

    fn add_to(self, task: Pid, private: &mut Private, objects: &mut Objects) {
        // A private mapping of a file has pages of both kinds, and the kernel gives only their sum.
        // Its anonymous pages are the dirty ones.
        let own = match self.anonymous == self.rss {
            true => self.exclusive,
            false => self.exclusive_dirty.min(self.anonymous),
        };
        let part = |bytes: u64, part: u64, whole: u64| {
            (u128::from(bytes) * u128::from(part) / u128::from(whole.max(1))) as u64
        };
        let inherited = self.anonymous.saturating_sub(own);
        let common = [self.pss, self.rss].map(|bytes| bytes.saturating_sub(self.exclusive));
        let inherited_share = part(common[0], inherited, common[1]);
        let private_referenced = part(self.referenced, self.anonymous, self.rss);
        private.inherited += inherited;
        private.inherited_share += inherited_share;
        private.referenced += private_referenced;
        private.unreferenced += self.anonymous.saturating_sub(private_referenced);
        private.mappings += 1;
        if self.object.0 == 0 {
            return;
        }
        if self.is_executable {
            private.runtime = private.runtime.or(Runtime::of_library(&self.name));
        }
        let (resident, length) =
            (self.rss.saturating_sub(self.anonymous), self.addresses.end - self.addresses.start);
        let (share, end_offset) =
            (self.pss.saturating_sub(own + inherited_share), self.offset + length);
        let referenced = self.referenced.saturating_sub(private_referenced).min(resident);
        let object = objects.entry(self.object).or_insert_with(|| Object {
            name: self.name,
            place: Some((task, self.addresses)),
            ..Object::default()
        });
        object.is_code |= self.is_executable;
        object.locked += self.locked.min(share);
        (object.extent, object.lengths) = (object.extent.max(end_offset), object.lengths + length);
        object.share += share;
        object.referenced_share += part(share, referenced, resident);
        match object.views.last_mut() {
            // Neighbouring segments of a program may have one page in common.
            Some(view) if view.task == task && view.end_offset <= self.offset + *PAGE => {
                view.end_offset = end_offset;
                view.resident += resident;
                view.referenced += referenced;
            }
            _ if resident == 0 => {}
            _ => object.views.push(View { task, end_offset, resident, referenced }),
        }
    }
}

/// Returns the task's private memory, and adds its other mappings to `objects`.
pub(super) fn read(task: Pid, objects: &mut Objects) -> io::Result<Private> {
    let file = File::open(format!("/proc/{task}/smaps"))?;
    parse(BufReader::with_capacity(64 << 10, file), task, objects)
}

fn parse(mut text: impl BufRead, task: Pid, objects: &mut Objects) -> io::Result<Private> {
    let (mut private, mut mapping, mut line) = (Private::default(), Mapping::default(), Vec::new());
    while text.read_until(b'\n', &mut line)? > 0 {
        // Most lines say that there is none of something.
        if line[0].is_ascii_uppercase() && line.ends_with(b" 0 kB\n") {
            line.clear();
            continue;
        }
        let words = String::from_utf8_lossy(line.trim_ascii_end());
        if !line[0].is_ascii_uppercase() {
            mapping = Mapping::parse(&words).unwrap_or_default();
        } else if words.starts_with("VmFlags:") {
            std::mem::take(&mut mapping).add_to(task, &mut private, objects);
        } else if let Some((name, bytes)) = field(&words) {
            match name {
                "Rss" => mapping.rss = bytes,
                "Pss" => mapping.pss = bytes,
                "Private_Clean" => mapping.exclusive += bytes,
                "Private_Dirty" => {
                    mapping.exclusive += bytes;
                    mapping.exclusive_dirty = bytes;
                }
                "Anonymous" => mapping.anonymous = bytes,
                "Referenced" => mapping.referenced = bytes,
                "Locked" => mapping.locked = bytes,
                "LazyFree" => private.lazily_freed += bytes,
                "Shared_Hugetlb" => private.inherited += bytes,
                _ => {}
            }
        }
        line.clear();
    }
    Ok(private)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    /// An entry with these fields, in MiB.
    fn entry(heading: &str, fields: &[(&str, u64)]) -> String {
        let lines = fields.iter().map(|(name, mib)| format!("{name}:  {} kB\n", mib << 10));
        format!("{heading}\n{}VmFlags: rd wr\n", String::from_iter(lines))
    }

    fn census(text: &str) -> (Private, Objects) {
        let mut objects = Objects::default();
        (parse(text.as_bytes(), Pid::from_raw(1), &mut objects).unwrap(), objects)
    }

    #[test]
    fn memory_that_is_mapped_three_times_counts_once() {
        let fields = [("Rss", 6), ("Pss", 2), ("Referenced", 6)];
        let views = (1..=3).map(|at| {
            entry(&format!("{at}000000-{at}800000 rw-s 00000000 00:01 7  /memfd:a heap"), &fields)
        });
        let (private, objects) = census(&String::from_iter(views));
        let heap = &objects[&(1, 7)];
        assert_eq!(heap.name, "/memfd:a heap");
        assert_eq!(
            [heap.mapped(), heap.resident(), heap.referenced()],
            [8, 6, 6].map(|it| it * MIB)
        );
        assert_eq!(private, Private { mappings: 3, ..Private::default() });
    }

    #[test]
    fn written_pages_of_a_file_are_private_and_inherited_ones_are_shared_out() {
        let file =
            [("Rss", 8), ("Pss", 8), ("Private_Clean", 5), ("Private_Dirty", 3), ("Anonymous", 3)];
        let heap = [("Rss", 10), ("Pss", 4), ("Private_Dirty", 2), ("Anonymous", 10)];
        let text = entry("1000000-1800000 rw-p 00000000 00:09 7  /data", &file)
            + &entry("2000000-3000000 rw-p 00000000 00:00 0 ", &heap);
        let (private, objects) = census(&text);
        assert_eq!((private.inherited, private.inherited_share), (8 * MIB, 2 * MIB));
        assert_eq!((objects.len(), objects[&(9, 7)].resident()), (1, 5 * MIB));
    }
}
