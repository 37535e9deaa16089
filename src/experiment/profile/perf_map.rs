//! The names that a JIT compiler gives its code, in `/tmp/perf-PID.map`.

use std::collections::BTreeMap;
use std::path::Path;

/// By start: the end and the name.
pub(super) struct PerfMap(BTreeMap<u64, (u64, String)>);

impl PerfMap {
    pub fn of(process: i32) -> Self {
        let path = format!("/tmp/perf-{process}.map");
        let bytes = Path::new(&path).is_file().then(|| std::fs::read(&path).ok()).flatten();
        Self::parse(&String::from_utf8_lossy(&bytes.unwrap_or_default()))
    }

    /// Where code has taken the place of other code, the later line counts.
    fn parse(text: &str) -> Self {
        let entry = |line: &str| {
            let mut fields = line.splitn(3, ' ');
            let mut hex = || u64::from_str_radix(fields.next()?.trim_start_matches("0x"), 16).ok();
            let (start, size) = (hex()?, hex()?);
            Some((start, (start.checked_add(size)?, fields.next()?.trim().into())))
        };
        let mut map = BTreeMap::new();
        for (start, (end, name)) in text.lines().filter_map(entry) {
            while let Some((&inside, _)) = map.range(start..end).next() {
                map.remove(&inside);
            }
            map.insert(start, (end, name));
        }
        Self(map)
    }

    pub fn name_at(&self, address: u64) -> Option<String> {
        let (_, (end, name)) = self.0.range(..=address).next_back()?;
        (address < *end).then(|| name.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_code_replaces_what_it_covers() {
        let map = PerfMap::parse("110 8 old\r\nnonsense\n0x100 0x20 JS:*new a.js:1\n");
        assert_eq!(map.name_at(0x111).as_deref(), Some("JS:*new a.js:1"));
        assert_eq!((map.name_at(0xff), map.name_at(0x120)), (None, None));
    }
}
