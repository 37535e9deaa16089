//! Every file and heading that the documentation names exists, and the README lists every page.

use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;

use super::{files_under, root};

fn pages() -> Vec<PathBuf> {
    let top = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md"].map(|name| root().join(name));
    let all = files_under(&root().join("docs")).into_iter().chain(top);
    all.filter(|file| file.extension().is_some_and(|it| it == "md")).collect()
}

fn matches(pattern: &str, page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    Regex::new(pattern).unwrap().captures_iter(&text).map(|it| it[1].to_owned()).collect()
}

/// The anchors that GitHub gives the page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: String| {
        let kept = heading.chars().filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    matches(r"(?m)^#+ (.*)$", page).into_iter().map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_its_heading() {
    let mut broken = Vec::new();
    for page in pages() {
        for link in matches(r"\]\(([^):]+)\)", &page) {
            let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !file.exists() || !anchor.is_empty() && !anchors(&file).iter().any(|it| it == anchor)
            {
                broken.push((page.clone(), link.clone()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_path_in_the_text_exists() {
    let pattern =
        r"[`\s]((?:src|tests|scripts|docs|examples|benches|workloads|fuzz|\.ci)/[\w./-]*[\w/])";
    let named = pages().into_iter().flat_map(|page| matches(pattern, &page));
    let missing =
        Vec::from_iter(named.filter(|path| !path.contains("NAME") && !root().join(path).exists()));
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn the_readme_links_to_every_page() {
    let links = matches(r"\]\(([^)#]+)", &root().join("README.md"));
    let is_linked = |page: &PathBuf| {
        page.ends_with("README.md") || links.iter().any(|it| root().join(it) == *page)
    };
    let unlisted = Vec::from_iter(pages().into_iter().filter(|page| !is_linked(page)));
    assert!(unlisted.is_empty(), "{unlisted:#?}");
}
