//! What each column of a table means. A flag says it, or else the header; where neither does and
//! the counts depend on it, the table is refused.

use super::cells::Cells;
use super::grid::{Grid, MAX_COLUMNS};
use super::names::{
    ACCESS_NAMES, BLOCK_COUNT_NAMES, BLOCK_NAMES, KIND_NAMES, Meaning, REPEAT_NAMES, SIZE_NAMES,
    WRITE_FLAG_NAMES, any_mark, operation, plain, verb, write_flag,
};
use super::table::{AccessColumn, PageColumn, SizeColumn, Table};
use super::tokens::{Look, access, hex, is_address, is_digits, look, without_0x};
use crate::model::trace::error::{Problem, Quoted};
use crate::model::trace::sink::Sink;
use crate::model::trace::{Column, Options};

/// libCacheSim's block traces, whose published counts take each request for one object.
const OBJECT_HEADER: [&str; 5] = ["version", "time", "op", "size", "lbn"];

pub(super) fn table_of(grid: &Grid, options: &Options, sink: &mut Sink) -> Result<Table, Problem> {
    let table = plan(grid, options).map_err(|why| Problem::at(grid.line, why))?;
    if table.page.unit.is_some() {
        sink.take_addresses(options.bytes_per_page(), table.page.is_hex);
    }
    sink.about.has_addresses = grid.is_address(table.page.index) || options.page_size.is_some();
    Ok(table)
}

fn plan(grid: &Grid, options: &Options) -> Result<Table, String> {
    let page = page_column(grid, options)?;
    let size = size_column(grid, options, page.index)?;
    let mut used = vec![page.index];
    used.extend(size.as_ref().map(|column| column.index));
    let spaces: Vec<usize> = match &options.space_columns {
        Column::Named(names) => names
            .iter()
            .map(|name| other_column(grid, name, page.index))
            .collect::<Result<_, _>>()?,
        Column::Usual => grid.owners().filter(|at| !used.contains(at)).collect(),
        Column::Ignored => Vec::new(),
    };
    used.extend(&spaces);
    let repeats = grid.called(REPEAT_NAMES).into_iter().find(|at| !used.contains(at));
    used.extend(repeats);
    let access = match &options.write_column {
        Column::Named(name) => {
            Some(AccessColumn { index: other_column(grid, name, page.index)?, meaning: any_mark })
        }
        Column::Usual => {
            usual_access_column(grid, &used, size.is_some() || options.block_size.is_some())?
        }
        Column::Ignored => None,
    };
    used.extend(access.as_ref().map(|column| column.index));
    let last_used = used.iter().max().expect("the pages have a column");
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
        repeats,
        open_since: None,
    })
}

/// The column that a flag names, which may not be that of the pages.
fn other_column(grid: &Grid, name: &str, page: usize) -> Result<usize, String> {
    match grid.find(name)? {
        index if index == page => Err(format!("column {} holds the pages; name another", page + 1)),
        index => Ok(index),
    }
}

fn page_column(grid: &Grid, options: &Options) -> Result<PageColumn, String> {
    let index = grid.page_column(options)?;
    let has_sizes = options.size_column.name().is_some();
    if has_sizes && options.block_size.is_none() && grid.is_called(index, BLOCK_NAMES) {
        return Err(format!(
            "{} counts blocks of a size that the file does not give; add --block-size, such as 512",
            Quoted(&grid.names[index])
        ));
    }
    let is_long_hex = |field: &str| is_address(field) && without_0x(field).is_some();
    let is_address = grid.is_address(index) || options.page_size.is_some();
    let has_bytes = is_address || has_sizes || options.block_size.is_some();
    if !has_bytes && grid.names.is_empty() && grid.column(index).all(is_long_hex) {
        return Err(format!(
            "column {} could hold addresses or pages; add --page-size 4K for addresses, or \
             --page-size 1 if each value is a page",
            index + 1
        ));
    }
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

fn size_column(grid: &Grid, options: &Options, page: usize) -> Result<Option<SizeColumn>, String> {
    let has_blocks = grid.is_called(page, BLOCK_NAMES);
    let has_requests = (has_blocks || grid.is_called(page, &["offset"]))
        && !grid.names.iter().map(|name| plain(name)).eq(OBJECT_HEADER);
    match (&options.size_column, grid.called(&[SIZE_NAMES, BLOCK_COUNT_NAMES].concat()).first()) {
        (Column::Named(name), _) => {
            let index = other_column(grid, name, page)?;
            if options.size_unit.is_none() && grid.is_called(index, BLOCK_COUNT_NAMES) {
                return Err(format!(
                    "{} counts units of a size that the file does not give; add --size-unit, such \
                     as 512",
                    Quoted(&grid.names[index])
                ));
            }
            Ok(Some(SizeColumn { index, unit: options.size_unit, block_size: options.block_size }))
        }
        (Column::Usual, Some(&size)) if has_requests => Err(format!(
            "a row with a {} could be one reference, or one to each page of its request; add \
             --size-column none for one, or --size-column {}{} for each page",
            Quoted(&grid.names[size]),
            grid.flag_value(size),
            if has_blocks && options.block_size.is_none() { " --block-size 512" } else { "" }
        )),
        _ => Ok(None),
    }
}

/// The column that tells writes from reads, among those that are not `used` for something else.
fn usual_access_column(
    grid: &Grid,
    used: &[usize],
    is_of_disk: bool,
) -> Result<Option<AccessColumn>, String> {
    let others = || (0..grid.width().min(MAX_COLUMNS)).filter(|at| !used.contains(at));
    let is_mostly =
        |at, meaning: Meaning| grid.column(at).filter_map(meaning).count() * 2 >= grid.rows.len();
    let by_name = others().map(|index| {
        let meaning: Meaning = match () {
            _ if grid.is_called(index, ACCESS_NAMES) || grid.is_called(index, KIND_NAMES) => {
                operation
            }
            _ if grid.is_called(index, WRITE_FLAG_NAMES) => write_flag,
            _ => access,
        };
        AccessColumn { index, meaning }
    });
    let has_only_verbs =
        |&at: &usize| grid.names.is_empty() && grid.column(at).all(|it| verb(it).is_some());
    let of_verbs =
        others().filter(has_only_verbs).map(|index| AccessColumn { index, meaning: verb });
    if let Some(found) = by_name.chain(of_verbs).find(|it| is_mostly(it.index, it.meaning)) {
        return Ok(Some(found));
    }
    // Traces of disks often mark a write with 1, but nothing in them says so.
    let may_be_flags = |at| {
        (grid.is_called(at, KIND_NAMES) || is_of_disk && grid.names.is_empty())
            && grid.column(at).all(|field| matches!(field, "0" | "1"))
            && grid.column(at).any(|field| field == "1")
    };
    let is_unclear =
        |&at: &usize| grid.is_called(at, ACCESS_NAMES) || is_mostly(at, verb) || may_be_flags(at);
    let Some(unclear) = others().find(is_unclear) else { return Ok(None) };
    let name = grid.flag_value(unclear);
    Err(format!(
        "column {name} could tell writes from reads, but not by R and W; add --write-column {name} \
         if 1 or a verb such as set is a write, or --write-column none to count every row as a read"
    ))
}
