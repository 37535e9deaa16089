//! The map in docs/architecture.md is true, no two files lean on each other, and no type sprawls.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::{files_under, root};

fn first_name(path: &str) -> &str {
    path.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The module path of each place in the map's tables, such as `["model", "trace"]`, in order.
fn places() -> Vec<Vec<String>> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let cells = page.lines().filter_map(|row| row.strip_prefix("| `src/")?.split(" |").next());
    let paths = cells.flat_map(|cell| cell.split(", `src/"));
    let names = |path: &str| {
        path.split('/').map(first_name).filter(|it| !it.is_empty()).map(String::from).collect()
    };
    paths.map(names).collect()
}

#[test]
fn a_place_uses_only_the_places_above_it() {
    let places = places();
    let rank = |path: &[&str]| {
        places.iter().position(|place| {
            place.iter().zip(path).all(|(a, b)| a == b) && place.len() <= path.len()
        })
    };
    for file in files_under(&root().join("src")) {
        let path = file.strip_prefix(root().join("src")).unwrap().to_str().unwrap();
        let path = Vec::from_iter(path.split('/').map(first_name));
        if matches!(path[..], ["lib" | "main"] | ["model" | "linux", "mod"]) {
            continue;
        }
        let own = rank(&path).unwrap_or_else(|| panic!("the map lacks {}", file.display()));
        let text = fs::read_to_string(&file).unwrap();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        // A file in a folder of `model` or `linux` reaches that folder's siblings with `super::`.
        let from_parent = format!("crate::{}::", path[0]);
        let is_top = path.len() == 2 || path.len() == 3 && path[2] == "mod";
        for line in
            code.map(|line| line.replace("use super::", if is_top { &from_parent } else { "" }))
        {
            for used in line.split("crate::").skip(1) {
                let used = Vec::from_iter(used.split("::").map(first_name));
                assert!(rank(&used).is_none_or(|it| it <= own), "{} uses {used:?}", file.display());
            }
        }
    }
}

#[test]
fn the_source_keeps_its_shape() {
    let folders =
        fs::read_dir(root().join("src")).unwrap().filter(|it| it.as_ref().unwrap().path().is_dir());
    assert!(folders.count() <= 8, "give the new part a room in one of the folders");
    let lines = |file: PathBuf| fs::read_to_string(file).unwrap().lines().count();
    let in_cli: usize = files_under(&root().join("src/cli")).into_iter().map(lines).sum();
    assert!(in_cli <= 4500, "cli/ has {in_cli} lines; experiments belong in experiment/");
}

/// The files of `src/` that are no tests, each with its code.
fn sources() -> Vec<(PathBuf, String)> {
    let files = files_under(&root().join("src")).into_iter();
    let is_source = |file: &PathBuf| {
        file.extension().is_some_and(|it| it == "rs")
            && !file.ends_with("tests.rs")
            && !file.parent().unwrap().ends_with("tests")
    };
    let code = |file: &Path| {
        let text = fs::read_to_string(file).unwrap();
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//"))).join("\n")
    };
    files.filter(is_source).map(|file| (file.clone(), code(&file))).collect()
}

/// The names that follow `prefix`, alone or in braces.
fn names_after<'a>(code: &'a str, prefix: &str) -> Vec<&'a str> {
    let names = |rest: &'a str| match rest.strip_prefix('{') {
        Some(list) => list.split(';').next().unwrap().split(',').map(str::trim).collect(),
        None => vec![rest],
    };
    code.split(prefix).skip(1).flat_map(names).map(first_name).collect()
}

#[test]
fn no_two_files_of_a_folder_import_each_other() {
    let sources = BTreeMap::from_iter(sources());
    let imports = |file: &Path, other: &Path| {
        let name = other.file_stem().unwrap().to_str().unwrap();
        let parent = sources.get(&file.with_file_name("mod.rs")).map_or("", String::as_str);
        let exported = names_after(parent, &format!("use {name}::"));
        let mut used = names_after(&sources[file], "super::").into_iter();
        used.any(|used| used == name || !used.is_empty() && exported.contains(&used))
    };
    let files = || sources.keys().filter(|file| !file.ends_with("mod.rs"));
    let pairs = files().flat_map(|a| files().map(move |b| (a, b)));
    let siblings = pairs.filter(|(a, b)| a < b && a.parent() == b.parent());
    let mutual = Vec::from_iter(siblings.filter(|(a, b)| imports(a, b) && imports(b, a)));
    assert!(mutual.is_empty(), "{mutual:#?}");
}

#[test]
fn no_type_has_its_methods_in_more_than_three_files() {
    let mut files_of = BTreeMap::<_, BTreeSet<_>>::new();
    let sources = sources();
    for (file, code) in &sources {
        let blocks =
            code.lines().filter(|line| line.starts_with("impl") && !line.contains(" for "));
        for block in blocks {
            let header = block.strip_prefix("impl ").or_else(|| Some(block.split_once("> ")?.1));
            let name = first_name(header.unwrap());
            // Other files may have a type of their own by the same name.
            let is_defined = |kind: &str| names_after(code, kind).contains(&name);
            let is_own = is_defined("struct ") || is_defined("enum ");
            files_of.entry(name).or_default().extend((!is_own).then_some(file));
        }
    }
    files_of.retain(|_, others| others.len() > 2);
    assert!(files_of.is_empty(), "beside their own: {files_of:#?}");
}
