//! What each column of a table means.

use super::cells::Cells;
use super::grid::{Grid, MAX_COLUMNS};
use super::names::{
    ACCESS_NAMES, BLOCK_NAMES, Meaning, SIZE_NAMES, WRITE_FLAG_NAMES, operation, plain, verb,
    write_flag,
};
use super::table::{AccessColumn, OwnerColumn, PageColumn, Table};
use super::tokens::{Look, access, hex, is_address, is_digits, look, without_0x};
use crate::trace::Options;
use crate::trace::error::{Problem, Quoted};
use crate::trace::sink::Sink;

/// libCacheSim's block traces, whose published counts take each request for one object.
const OBJECT_HEADER: [&str; 5] = ["version", "time", "op", "size", "lbn"];

pub(super) fn table_of(grid: &Grid, options: &Options, sink: &mut Sink) -> Result<Table, Problem> {
    let mut doubts = Vec::new();
    let table = plan(grid, options, &mut doubts).map_err(|why| Problem::at(grid.line, why))?;
    doubts.into_iter().for_each(|doubt| sink.warn(Problem::at(grid.line, doubt)));
    if table.page.unit.is_some() {
        sink.take_addresses(options.bytes_per_page(), table.page.is_hex);
    }
    sink.about.has_addresses = grid.is_address(table.page.index) || options.page_size.is_some();
    Ok(table)
}

fn plan(grid: &Grid, options: &Options, doubts: &mut Vec<String>) -> Result<Table, String> {
    let page = page_column(grid, options)?;
    let size = options.size_column.as_deref().map(|name| grid.find(name)).transpose()?;
    let spaces = options.space_columns.iter().map(|name| grid.find(name));
    let spaces: Vec<usize> = spaces.collect::<Result<_, _>>()?;
    if size == Some(page.index) || spaces.contains(&page.index) {
        return Err(format!("column {} holds the pages; name another", page.index + 1));
    }
    doubts.extend(size.is_none().then(|| doubt_about_pages(grid, &page)).flatten());
    let access = access_column(grid, page.index, doubts);
    let owner = grid.owner().filter(|&index| spaces.is_empty() && index != page.index);
    let owner = owner.map(|index| OwnerColumn {
        index,
        name: grid.names[index].clone(),
        first: grid.rows[0][index].clone(),
    });
    let used = [Some(page.index), size, access.as_ref().map(|column| column.index)];
    let last_used = used.iter().flatten().chain(&spaces).max().expect("the pages have a column");
    let filled =
        grid.width().min(if grid.names.is_empty() { usize::MAX } else { grid.names.len() });
    Ok(Table {
        cells: Cells::new(grid.delimiter),
        width: filled.max(last_used + 1),
        widest: grid.width().max(grid.names.len()),
        page,
        access,
        size,
        spaces,
        owner,
        open_since: None,
    })
}

fn page_column(grid: &Grid, options: &Options) -> Result<PageColumn, String> {
    let index = grid.page_column(options)?;
    let has_sizes = options.size_column.is_some();
    if has_sizes && options.block_size.is_none() && grid.is_called(index, BLOCK_NAMES) {
        return Err(format!(
            "{} counts blocks, and sizes count bytes; add --block-size, such as 512",
            Quoted(&grid.names[index])
        ));
    }
    let is_address = grid.is_address(index) || options.page_size.is_some();
    let has_bytes = is_address || has_sizes || options.block_size.is_some();
    let numbers = grid.column(index).filter(|field| hex(field).is_some());
    let is_hex = match is_address {
        true => look(numbers) == Look::HexAddresses,
        // Zeros before an offset do not make it hex.
        false => has_bytes && numbers.into_iter().any(|field| !is_digits(field)),
    };
    Ok(PageColumn {
        index,
        name: grid.names.get(index).cloned(),
        is_hex,
        is_numeric: grid.column(index).filter(|it| is_digits(it)).count() * 2 > grid.rows.len(),
        unit: has_bytes.then_some(options.block_size.unwrap_or(1)),
    })
}

fn doubt_about_pages(grid: &Grid, page: &PageColumn) -> Option<String> {
    let is_long_hex = |field: &str| is_address(field) && without_0x(field).is_some();
    if page.name.is_none() && page.unit.is_none() && grid.column(page.index).all(is_long_hex) {
        return Some("each value is taken for a page; for addresses, add --page-size 4K".into());
    }
    let size = *grid.called(SIZE_NAMES).first()?;
    let has_blocks = grid.is_called(page.index, BLOCK_NAMES);
    let has_requests = (has_blocks || grid.is_called(page.index, &["offset"]))
        && !grid.names.iter().map(|name| plain(name)).eq(OBJECT_HEADER);
    has_requests.then(|| {
        format!(
            "each row counts as one reference, whatever its {}; to count every page of a request, \
             add --size-column {}{}",
            Quoted(&grid.names[size]),
            plain(&grid.names[size]),
            if has_blocks { " --block-size 512" } else { "" }
        )
    })
}

fn access_column(grid: &Grid, page: usize, doubts: &mut Vec<String>) -> Option<AccessColumn> {
    let others = || (0..grid.width().min(MAX_COLUMNS)).filter(|&at| at != page);
    let is_mostly =
        |at, meaning: Meaning| grid.column(at).filter_map(meaning).count() * 2 >= grid.rows.len();
    let mut found = None;
    for at in others() {
        let meaning: Meaning = match () {
            _ if grid.is_called(at, ACCESS_NAMES) => operation,
            _ if grid.is_called(at, WRITE_FLAG_NAMES) => write_flag,
            _ => access,
        };
        if is_mostly(at, meaning) {
            found = found.or(Some((at, meaning, false)));
        } else if grid.is_called(at, &ACCESS_NAMES[..5]) {
            let name = Quoted(&grid.names[at]);
            doubts.push(format!("{name} holds more than R and W, so every row counts as a read"));
        }
    }
    if found.is_none()
        && let Some(at) = others().find(|&at| is_mostly(at, verb))
    {
        match grid.names.is_empty() && grid.column(at).all(|field| verb(field).is_some()) {
            true => found = Some((at, verb, true)),
            false => doubts.push(format!(
                "column {} has verbs, but every row counts as a read; to count writes, give the \
                 table a header that calls it op",
                at + 1
            )),
        }
    }
    let (index, meaning, is_guessed) = found?;
    Some(AccessColumn { index, meaning, is_guessed, has_warned: false })
}
