//! Names the functions that the sampled instructions lie in.

use std::path::{Path, PathBuf};

use object::{Object, ObjectSegment, ObjectSymbol, SymbolKind};
use rustc_hash::FxHashMap;

use crate::pager::Site;

#[derive(Clone, Debug)]
pub(crate) struct FunctionFaults {
    /// `[unknown]` where the file has no symbol for the place.
    pub function: String,
    pub library: String,
    /// The kernel faulted, in a system call that the function made.
    pub in_system_call: bool,
    /// Estimated from the samples.
    pub faults: u64,
}

/// The functions of one file.
#[derive(Default)]
struct Symbols {
    /// Start in the file, length, and address.
    segments: Vec<(u64, u64, u64)>,
    /// Start, end and name, by start.
    functions: Vec<(u64, u64, String)>,
}

impl Symbols {
    fn read(path: &Path) -> Option<Self> {
        let bytes = std::fs::read(path.is_file().then_some(path)?).ok()?;
        let file = object::File::parse(&*bytes).ok()?;
        let segments = file
            .segments()
            .map(|segment| (segment.file_range().0, segment.file_range().1, segment.address()))
            .collect();
        let debug_bytes = file
            .build_id()
            .ok()
            .flatten()
            .and_then(|id| std::fs::read(debug_path(id)?).ok())
            .unwrap_or_default();
        let mut functions = functions_of(&file);
        functions.extend(
            object::File::parse(&*debug_bytes).map(|file| functions_of(&file)).unwrap_or_default(),
        );
        // Of a function's aliases the shortest comes last, and is found.
        functions.sort_by_key(|(start, _, name)| (*start, std::cmp::Reverse(name.len())));
        Some(Self { segments, functions })
    }

    fn name_at(&self, offset: u64) -> Option<String> {
        let &(start, _, base) = self
            .segments
            .iter()
            .find(|&&(start, length, _)| (start..start + length).contains(&offset))?;
        let address = base + offset - start;
        let (_, end, name) = self.functions
            [..self.functions.partition_point(|(start, ..)| *start <= address)]
            .last()?;
        (address < *end).then(|| demangle(name))
    }
}

fn functions_of(file: &object::File) -> Vec<(u64, u64, String)> {
    let code = file
        .dynamic_symbols()
        .chain(file.symbols())
        .filter(|symbol| symbol.kind() == SymbolKind::Text && symbol.size() > 0);
    code.filter_map(|symbol| {
        Some((symbol.address(), symbol.address() + symbol.size(), symbol.name().ok()?.to_owned()))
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

/// The most faults first.
pub(crate) fn functions(sites: &[(Site, u64)]) -> Vec<FunctionFaults> {
    let mut files = FxHashMap::<&str, Symbols>::default();
    let mut totals = std::collections::BTreeMap::<_, u64>::new();
    for (site, faults) in sites {
        let symbols = files
            .entry(&site.file)
            .or_insert_with(|| Symbols::read(site.file.as_ref()).unwrap_or_default());
        let function = symbols.name_at(site.offset).unwrap_or_else(|| "[unknown]".into());
        let library =
            site.file.rsplit('/').next().filter(|name| !name.is_empty()).unwrap_or("[no file]");
        *totals.entry((library, function, site.is_in_call)).or_default() += faults;
    }
    let named = totals.into_iter().map(|((library, function, in_system_call), faults)| {
        FunctionFaults { function, library: library.into(), in_system_call, faults }
    });
    let mut functions: Vec<_> = named.collect();
    functions.sort_by_key(|function| std::cmp::Reverse(function.faults));
    functions
}
