//! The table as LaTeX, for `\input`. It needs no package.

use super::sheet::Sheet;

/// The text width of the class `article`, and the room for a character and around a cell, in points.
const LINE: usize = 345;
const CHARACTER: usize = 6;
const PADDING: usize = 7;

fn escape(text: &str) -> String {
    let escape_one = |c: char| match c {
        '#' | '$' | '%' | '&' | '_' | '{' | '}' => format!("\\{c}"),
        '\\' => "\\textbackslash{}".into(),
        '~' => "\\textasciitilde{}".into(),
        '^' => "\\textasciicircum{}".into(),
        '<' => "\\textless{}".into(),
        '>' => "\\textgreater{}".into(),
        '|' => "\\textbar{}".into(),
        // The default font has no straight double quote.
        '"' => "\\texttt{\\char34}".into(),
        // These would join their neighbours in a ligature.
        '`' | '\'' => format!("{{}}{c}{{}}"),
        ' '..='~' => c.into(),
        'À'..='ÿ' if !"ÐÞðþ".contains(c) => c.into(),
        // pdfLaTeX stops at a character that its fonts lack.
        _ => format!("[U+{:04X}]", u32::from(c)),
    };
    text.chars().map(escape_one).collect::<String>().replace("--", "-{}-{}")
}

pub(super) fn draw(sheet: &Sheet, has_caption: bool) -> String {
    let room = |characters| characters * CHARACTER + PADDING;
    let most = LINE.saturating_sub(room(sheet.heading_width())) / room(sheet.cell_width());
    let mut text = String::from("\\begin{flushleft}\n\\setlength{\\tabcolsep}{3pt}\n");
    text += &format!(
        "\\renewcommand{{\\arraystretch}}{{{}}}\n",
        if sheet.room.is_some() { 1.5 } else { 1.1 }
    );
    if has_caption {
        text += &format!("{}\\par\\nopagebreak\\smallskip\n", escape(&sheet.title()));
    }
    let tables = sheet.blocks(most).map(|block| {
        let mut table = format!("\\begin{{tabular}}{{|l|*{{{}}}{{c|}}}}\n\\hline\n", block.len());
        for (at, row) in sheet.rows.iter().enumerate() {
            table += if sheet.starts_part(at) { "\\hline\n" } else { "" };
            table += &row.heading;
            for cell in &row.cells[block.clone()] {
                let cell = escape(cell.as_deref().unwrap_or(""));
                // Boxes in the first row give all columns one width.
                table += &match at {
                    0 => format!(" & \\makebox[{}pt]{{{cell}}}", sheet.cell_width() * CHARACTER),
                    _ => format!(" & {cell}"),
                };
            }
            table += " \\\\ \\hline\n";
        }
        table + "\\end{tabular}\n"
    });
    text += &Vec::from_iter(tables).join("\\par\\medskip\n");
    text.extend(sheet.reasons.iter().map(|it| format!("\\par\\smallskip {}\n", escape(it))));
    text + "\\end{flushleft}\n"
}
