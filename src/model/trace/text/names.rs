//! What people call the columns of a table, and the reads and writes in them.

use super::tokens::access;
use crate::model::page::Access;

/// Names of the pages' column, as [`plain`] spells them; those of an earlier group go first.
pub(super) const PAGE_NAMES: [&[&str]; 3] = [
    &["page", "pages", "pageid", "pageno", "pagenum", "pagenumber", "vpn"],
    &[
        "lbn", "lba", "block", "blockid", "key", "objid", "objectid", "object", "address", "addr",
        "vaddr",
    ],
    &["id", "ref", "refs", "reference", "references"],
];
/// The names of columns that tell writes from reads.
pub(super) const ACCESS_NAMES: &[&str] = &["op", "operation", "opcode", "access", "rw", "iotype"];
/// The names of columns that often do, but may hold something else.
pub(super) const KIND_NAMES: &[&str] = &["type", "mode"];
/// With one of these, words between spaces are a title, as in `Page references`.
pub(super) const TITLE_WORDS: &[&str] =
    &["reference", "references", "string", "sequence", "trace", "numbers"];
pub(super) const WRITE_FLAG_NAMES: &[&str] = &["write", "iswrite", "dirty"];

/// The names of columns that count a disk's blocks.
pub(super) const BLOCK_NAMES: &[&str] = &["lbn", "lba", "block", "sector"];
pub(super) const SIZE_NAMES: &[&str] = &["size", "length", "len", "bytes", "iosize", "requestsize"];
/// The names of columns with sizes that do not count bytes.
pub(super) const BLOCK_COUNT_NAMES: &[&str] = &["sectors", "blocks"];
/// The names of the column that says how often a row occurs, as in Meta's key-value traces.
pub(super) const REPEAT_NAMES: &[&str] = &["opcount"];
/// What a column is called that says whose pages a row has. One of [`OWNER_ENDINGS`] follows.
const OWNERS: &[&str] =
    &["pid", "process", "volume", "vol", "disk", "device", "lun", "asu", "host"];
const OWNER_ENDINGS: &[&str] = &["", "id", "name", "no", "num", "number"];

pub(super) fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(super) fn is_page_name(name: &str) -> bool {
    PAGE_NAMES.concat().contains(&&*plain(name))
}

pub(super) fn is_owner_name(name: &str) -> bool {
    let name = plain(name);
    OWNERS
        .iter()
        .filter_map(|owner| name.strip_prefix(owner))
        .any(|end| OWNER_ENDINGS.contains(&end))
}

/// Reads a cell as a read or a write.
pub(super) type Meaning = fn(&str) -> Option<Access>;

/// Besides R and W: the SCSI opcodes, and the verbs of key-value stores.
pub(super) fn operation(field: &str) -> Option<Access> {
    access(field).or_else(|| match &*field.to_ascii_lowercase() {
        "08" | "28" | "88" | "a8" | "get" | "gets" | "load" | "l" | "i" => Some(Access::Read),
        "0a" | "2a" | "8a" | "aa" | "set" | "put" | "store" | "s" | "m" => Some(Access::Write),
        "get_lease" => Some(Access::Read),
        "set_lease" => Some(Access::Write),
        "add" | "replace" | "cas" | "append" | "prepend" | "incr" | "decr" | "delete" => {
            Some(Access::Write)
        }
        _ => None,
    })
}

pub(super) fn write_flag(field: &str) -> Option<Access> {
    match &*field.to_ascii_lowercase() {
        "0" | "false" | "no" => Some(Access::Read),
        "1" | "true" | "yes" => Some(Access::Write),
        _ => access(field),
    }
}

/// Any of the above, in a column that the user has named.
pub(super) fn any_mark(field: &str) -> Option<Access> {
    write_flag(field).or_else(|| operation(field))
}

/// An operation that needs no header to be known for one.
pub(super) fn verb(field: &str) -> Option<Access> {
    operation(field).filter(|_| field.chars().all(char::is_alphabetic))
}
