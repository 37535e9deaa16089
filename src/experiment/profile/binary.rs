//! A file of code: its functions' names, and how to get from each to its caller.

use std::fs::Metadata;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::unistd::Pid;
use object::{Object, ObjectSegment, ObjectSymbol, SymbolKind};
use rustc_hash::FxHashMap;

use crate::linux::sys::arch::Rules;
use crate::linux::sys::procfs::Mapping;
use crate::machine::address::Span;

/// Its addresses are those that it was linked for. One that cannot be read knows no function.
#[derive(Default)]
pub(super) struct Binary {
    /// Without the directory.
    pub name: String,
    /// Where each lies in the file, and its address.
    segments: Vec<(Range<u64>, u64)>,
    /// Start, end and name, by start.
    functions: Vec<(u64, u64, String)>,
    pub rules: Rules,
}

/// Tells a file from one that had its name before, and from what it held before.
pub(super) type Version = (u64, u64, i64, i64);

pub(super) fn version_of(facts: &Metadata) -> Version {
    (facts.dev(), facts.ino(), facts.mtime(), facts.mtime_nsec())
}

#[derive(Default)]
pub(super) struct Binaries {
    pub all: Vec<Binary>,
    known: FxHashMap<(String, Option<Version>), usize>,
}

impl Binaries {
    /// The file that `task` has mapped, which its name may no longer lead to.
    pub fn find(&mut self, task: Pid, mapping: &Mapping) -> usize {
        let path = mapping.name.trim_end_matches(" (deleted)");
        let name = path.rsplit('/').next().unwrap_or(path).to_owned();
        let facts = |path: String| Some((std::fs::metadata(&path).ok()?, path));
        let Span { start, end } = mapping.span;
        // A file in `map_files` is always the right one, but only root may open it.
        let found =
            facts(format!("/proc/{task}/map_files/{:x}-{:x}", start.0, end.0)).or_else(|| {
                let ways =
                    [format!("/proc/{task}/root{path}"), path.into(), format!("/proc/{task}/exe")];
                ways.into_iter().filter_map(facts).find(|(facts, _)| facts.ino() == mapping.inode)
            });
        let found = found.filter(|(facts, _)| facts.is_file() && is_of_file(&name));
        let version = found.as_ref().map(|(facts, _)| version_of(facts));
        *self.known.entry((name.clone(), version)).or_insert_with(|| {
            let binary = found.and_then(|(_, path)| Binary::read(path.as_ref()));
            self.all.push(Binary { name, ..binary.unwrap_or_default() });
            self.all.len() - 1
        })
    }
}

fn is_of_file(name: &str) -> bool {
    !name.is_empty() && !name.starts_with("[anon") && !name.starts_with("memfd:")
}

impl Binary {
    fn read(path: &Path) -> Option<Self> {
        let bytes = std::fs::read(path).ok()?;
        let file = object::File::parse(&*bytes).ok()?;
        let segments = file.segments().map(|segment| {
            let (start, length) = segment.file_range();
            (start..start.saturating_add(length), segment.address())
        });
        let debug_bytes =
            file.build_id().ok().flatten().and_then(|id| std::fs::read(debug_path(id)?).ok());
        let debug_file = debug_bytes.as_deref().and_then(|bytes| object::File::parse(bytes).ok());
        let mut functions =
            Vec::from_iter([&file].into_iter().chain(&debug_file).flat_map(functions_of));
        // Of a function's aliases the shortest comes last, and is found.
        functions.sort_by_key(|(start, _, name)| (*start, std::cmp::Reverse(name.len())));
        let (segments, rules) = (segments.collect(), Rules::of(&file));
        Some(Self { name: String::new(), segments, functions, rules })
    }

    /// False for code that was generated while the program ran.
    pub fn is_file(&self) -> bool {
        is_of_file(&self.name)
    }

    pub fn address_at(&self, offset: u64) -> Option<u64> {
        let (range, address) = self.segments.iter().find(|(range, _)| range.contains(&offset))?;
        address.checked_add(offset - range.start)
    }

    /// The start of the function that holds `address`.
    pub fn function_at(&self, address: u64) -> Option<u64> {
        self.symbol_at(address).map(|&(start, ..)| start)
    }

    pub fn name_at(&self, address: u64) -> Option<String> {
        self.symbol_at(address).map(|(.., name)| demangle(name))
    }

    fn symbol_at(&self, address: u64) -> Option<&(u64, u64, String)> {
        let before = self.functions.partition_point(|(start, ..)| *start <= address);
        self.functions[..before].last().filter(|(_, end, _)| address < *end)
    }
}

fn functions_of(file: &object::File) -> Vec<(u64, u64, String)> {
    let code = file
        .dynamic_symbols()
        .chain(file.symbols())
        .filter(|symbol| symbol.kind() == SymbolKind::Text && symbol.size() > 0);
    code.filter_map(|symbol| {
        Some((
            symbol.address(),
            symbol.address().checked_add(symbol.size())?,
            symbol.name().ok()?.to_owned(),
        ))
    })
    .collect()
}

/// Where distributions put the symbols that they strip.
fn debug_path(build_id: &[u8]) -> Option<PathBuf> {
    let (first, rest) = build_id.split_first()?;
    let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
    Some(format!("/usr/lib/debug/.build-id/{first:02x}/{rest}.debug").into())
}

fn demangle(name: &str) -> String {
    let as_cpp =
        || cpp_demangle::Symbol::new(name.starts_with("_Z").then_some(name)?).ok()?.demangle().ok();
    rustc_demangle::try_demangle(name)
        .map(|name| format!("{name:#}"))
        .ok()
        .or_else(as_cpp)
        .unwrap_or_else(|| name.into())
}
