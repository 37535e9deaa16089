//! The map in docs/architecture.md is true: it has every place, and a place uses only those above it.

use std::fs;
use std::path::{Path, PathBuf};

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.into()],
    }
}

fn first_name(path: &str) -> &str {
    path.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

#[test]
fn a_place_uses_only_the_places_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let cells = page.lines().filter_map(|row| row.strip_prefix("| `")?.split(" |").next());
    let places: Vec<&str> = cells.flat_map(|cell| cell.split(", `")).map(first_name).collect();
    for file in files_under(&root.join("src")) {
        let place = first_name(file.strip_prefix(root.join("src")).unwrap().to_str().unwrap());
        if ["lib", "main"].contains(&place) {
            continue;
        }
        let rank = places.iter().position(|&known| known == place);
        let allowed = &places[..=rank.unwrap_or_else(|| panic!("the map lacks {place}"))];
        let text = fs::read_to_string(&file).unwrap();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        for used in code.flat_map(|line| line.split("crate::").skip(1)).map(first_name) {
            assert!(allowed.contains(&used), "{} uses {used}", file.display());
        }
    }
}
