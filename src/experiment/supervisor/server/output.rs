//! What is kept of a command's output: its last number, and its last words.

use regex_lite::Regex;

/// Output is searched and forgotten in pieces of this size, which end with a line.
const PIECE: usize = 1 << 20;
const LAST_WORDS: usize = 300;

#[derive(Default)]
pub(super) struct Output {
    pattern: Option<Regex>,
    recent: Vec<u8>,
    /// The last match in what has been forgotten.
    earlier: Option<String>,
}

impl Output {
    pub fn watching_for(pattern: Option<Regex>) -> Self {
        Self { pattern, ..Self::default() }
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        self.recent.extend(bytes);
        if self.recent.len() > 2 * PIECE {
            let end = memchr::memrchr2(b'\n', b'\r', &self.recent[..PIECE]);
            let end = end.map_or(PIECE, |at| at + 1);
            self.earlier = self.last_match(&self.recent[..end]);
            self.recent.drain(..end);
        }
    }

    fn last_match(&self, bytes: &[u8]) -> Option<String> {
        let text = String::from_utf8_lossy(bytes);
        let found = self.pattern.as_ref()?.captures_iter(&text).filter_map(|it| it.get(1)).last();
        found.map(|group| group.as_str().into()).or_else(|| self.earlier.clone())
    }

    /// `None` if none was asked for. The error says why there is none.
    pub fn metric(&self) -> Option<Result<f64, String>> {
        self.pattern.as_ref()?;
        Some(match self.last_match(&self.recent) {
            Some(text) => {
                number(&text).ok_or(format!("--metric found {text:?}, which is no number"))
            }
            None => Err(format!("--metric matches nothing in the load's output{}", self.ending())),
        })
    }

    /// A clause that quotes the last lines, or nothing.
    pub fn ending(&self) -> String {
        let text =
            String::from_utf8_lossy(&self.recent[self.recent.len().saturating_sub(LAST_WORDS)..]);
        let lines = text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
        let lines = Vec::from_iter(lines);
        match lines[lines.len().saturating_sub(3)..].join(" / ") {
            words if words.is_empty() => words,
            words => format!("; its last words: {words}"),
        }
    }
}

/// Commas may part the thousands.
fn number(text: &str) -> Option<f64> {
    let text = text.trim();
    let whole = text.split('.').next()?;
    let is_grouped = whole.split(',').skip(1).all(|group| group.len() == 3);
    text.replace(',', "").parse().ok().filter(|number: &f64| is_grouped && number.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn metric(pieces: &[&[u8]]) -> Result<f64, String> {
        let mut output = Output::watching_for(Regex::new(r"tps = (\S+)").ok());
        pieces.iter().for_each(|piece| output.extend(piece));
        output.metric().unwrap()
    }

    #[test]
    fn the_last_match_counts_however_much_follows() {
        assert_eq!(metric(&[b"tps = 1\n\xff\rtps = 1,2", b"34.5\n"]), Ok(1234.5));
        let chatter = b"no number here\n".repeat(PIECE / 10);
        assert_eq!(metric(&[b"tps = 7\n", &chatter, &chatter, &chatter]), Ok(7.0));
    }

    #[test]
    fn what_is_no_number_is_quoted() {
        for text in ["12,5", "NaN", "fast"] {
            assert!(metric(&[b"tps = ", text.as_bytes()]).unwrap_err().contains(text));
        }
        assert!(metric(&[b"refused\n"]).unwrap_err().ends_with("last words: refused"));
    }
}
