//! What processes have resident, by kind of memory, from their `smaps`.

use std::io;
use std::time::Instant;

use nix::unistd::Pid;
use procfs_core::FromBufRead;
use procfs_core::process::{MMapPath, MemoryMap, MemoryMaps};
use rustc_hash::FxHashMap;

use crate::machine::address::{Address, Span};
use crate::model::curve::Curve;
use crate::result::curves::{Kinds, Mapping, Summary};

/// A file or a piece of shared memory is named if it is this large, and among the largest few.
const LEAST_NAMED: u64 = 8 << 20;
const MOST_NAMED: usize = 3;
/// What the kernel calls the files behind shared memory.
const SHARED_PREFIXES: [&str; 5] =
    ["/dev/zero", "/dev/shm/", "/memfd:", "/run/shm/", "/anon_hugepage"];

/// A file or a piece of shared memory, as one process maps it. In bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Object {
    pub name: String,
    pub is_file: bool,
    pub mapped: u64,
    pub resident: u64,
    /// Each page divided by the number of processes that map it.
    share: u64,
    referenced: u64,
}

/// The device and the inode.
pub(super) type ObjectId = ((i32, i32), u64);

/// Of one process, in bytes.
pub(super) struct Census {
    private: u64,
    private_share: u64,
    private_referenced: u64,
    pub objects: FxHashMap<ObjectId, Object>,
    /// The middle of the kernel's walk.
    pub time: Instant,
}

impl Census {
    /// Leaves out the mappings that start in `own`, which are upager's.
    pub fn take(task: Pid, own: Span) -> io::Result<Self> {
        let started = Instant::now();
        let bytes = std::fs::read(format!("/proc/{task}/smaps"))?;
        let mut census = Self {
            private: 0,
            private_share: 0,
            private_referenced: 0,
            objects: FxHashMap::default(),
            time: started + started.elapsed() / 2,
        };
        let maps = MemoryMaps::from_buf_read(String::from_utf8_lossy(&bytes).as_bytes());
        let maps = maps.map_err(io::Error::other)?;
        maps.iter()
            .filter(|map| !own.contains(Address(map.address.0)))
            .for_each(|map| census.add(map));
        Ok(census)
    }

    pub fn resident(&self) -> u64 {
        self.private + self.objects.values().map(|object| object.resident).sum::<u64>()
    }

    fn add(&mut self, map: &MemoryMap) {
        let field = |name| map.extension.map.get(name).copied().unwrap_or(0);
        // A private mapping of a file has pages of both kinds, and the kernel gives only their sum.
        let (resident, private) = (field("Rss"), field("Anonymous"));
        let private_part =
            |bytes: u64| (bytes as f64 * private as f64 / resident.max(1) as f64) as u64;
        let (share, referenced) = (field("Pss"), field("Referenced"));
        self.private += private;
        self.private_share += private_part(share);
        self.private_referenced += private_part(referenced);
        let (name, is_file) = match &map.pathname {
            MMapPath::Path(path) => {
                let name = path.to_string_lossy().into_owned();
                let is_shared = SHARED_PREFIXES.iter().any(|prefix| name.starts_with(prefix));
                (name, !is_shared)
            }
            MMapPath::Vsys(key) => (format!("System V segment {key:#x}"), false),
            MMapPath::Other(name) if name.starts_with("anon_shmem:") => (name.clone(), false),
            _ => return,
        };
        let new = || Object { name, is_file, ..Object::default() };
        let object = self.objects.entry((map.dev, map.inode)).or_insert_with(new);
        object.mapped += map.address.1 - map.address.0;
        object.resident += resident.saturating_sub(private);
        object.share += share - private_part(share);
        object.referenced += referenced - private_part(referenced);
    }
}

/// Several processes together, with each page counted once, as far as sums can tell.
pub(super) struct Total {
    pub resident: Kinds,
    pub referenced: u64,
    /// The bytes that more than one of the processes has resident.
    pub overlap: u64,
}

impl Total {
    pub fn of<'a>(processes: impl Iterator<Item = &'a Census> + Clone) -> Self {
        let sum = |of: fn(&Census) -> u64| processes.clone().map(of).sum::<u64>();
        // A parent outside the set may hold a share of the pages too.
        let largest = processes.clone().map(|census| census.private).max().unwrap_or(0);
        let private = largest.max(sum(|census| census.private_share));
        let mut resident = Kinds { private, ..Kinds::default() };
        let mut referenced = private.min(sum(|census| census.private_referenced));
        let mut objects = FxHashMap::<ObjectId, Vec<&Object>>::default();
        for (&id, object) in processes.clone().flat_map(|census| &census.objects) {
            objects.entry(id).or_default().push(object);
        }
        for views in objects.values() {
            let largest = views.iter().map(|view| view.resident).max().unwrap_or(0);
            let size = largest.max(views.iter().map(|view| view.share).sum());
            *(if views[0].is_file { &mut resident.files } else { &mut resident.shared }) += size;
            // This assumes that the processes choose their pages independently. If they favour the
            // same ones, it counts too many.
            let unused = views.iter().map(|view| 1.0 - view.referenced as f64 / size.max(1) as f64);
            referenced += (size as f64 * (1.0 - unused.product::<f64>())).round() as u64;
        }
        let overlap = sum(Census::resident).saturating_sub(resident.total());
        Self { resident, referenced, overlap }
    }
}

/// The most of each kind that was resident, and of each file and piece of shared memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Peak {
    pub kinds: Kinds,
    objects: FxHashMap<ObjectId, Object>,
}

impl Peak {
    /// The answer of `curve`, which covers these kinds of memory, beside this peak.
    pub fn summary(&self, curve: &Curve, covers: &[&str]) -> Summary {
        let mut large =
            Vec::from_iter(self.objects().filter(|object| object.mapped >= LEAST_NAMED));
        large.sort_by_key(|object| {
            std::cmp::Reverse((object.mapped + object.resident, &object.name))
        });
        let mapping = |it: &Object| Mapping {
            name: it.name.clone(),
            mapped: it.mapped,
            resident: it.resident,
        };
        let [frames, low, high] = curve.enough();
        Summary {
            policy: curve.policy.clone(),
            frames,
            low,
            high,
            seen_from: curve.seen_from.unwrap_or(0),
            peak: self.kinds,
            covers: covers.iter().map(|&kind| kind.into()).collect(),
            mappings: large.into_iter().take(MOST_NAMED).map(mapping).collect(),
            ..Summary::default()
        }
    }

    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.objects.values()
    }

    pub(super) fn note_objects(&mut self, census: &Census) {
        for (&id, object) in &census.objects {
            let known = self.objects.entry(id).or_insert_with(|| object.clone());
            known.mapped = known.mapped.max(object.mapped);
            known.resident = known.resident.max(object.resident);
        }
    }
}
