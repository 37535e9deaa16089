//! The vocabulary of the table of system calls, and how its entries become pages to wire.

use rustc_hash::FxHashMap;

use crate::linux::sys::arch::END_OF_MEMORY;
use crate::machine::address::{Address, PAGE, Span};
use crate::model::page::Access;

/// The kernel transfers no more than this in one call.
pub(in crate::linux::tracer) const LONGEST_TRANSFER: u64 = 0x7fff_f000;
/// Where user addresses end, with five levels of page tables.
const END_OF_ADDRESSES: u64 = 1 << 56;
pub(super) const MOST_VECTORS: u64 = 1024;
/// The kernel's limits on one argument of exec, and on the pointers to all of them.
const LONGEST_TEXT: u64 = 128 << 10;
const MOST_TEXTS: u64 = (6 << 20) / 8;

/// The place of an argument, from 0.
type Argument = usize;
pub(super) type Arguments = [u64; 6];

/// One thing that a call touches.
#[derive(Clone, Copy)]
pub(in crate::linux::tracer) enum Need {
    /// The kernel reads what the argument points to.
    In(Argument, Size),
    /// The kernel may write it.
    Out(Argument, Size),
    /// A string.
    Text(Argument),
    /// Pointers to strings, up to a null one.
    Texts(Argument),
    /// An array of `iovec`, whose length is the next argument.
    Vectors(Argument, Access),
    /// It depends on a command, or on pointers inside a structure.
    Nested(fn(&mut Collector, Arguments)),
    /// See [`Collector::guess`].
    Guess,
    /// The vectors of `process_vm_readv` that lie in the other process.
    Remote(Access),
    /// What `sigreturn` reads from the stack.
    SignalFrame,
    /// What the kernel clears when a thread leaves its address space.
    TidWord,
    /// What the interrupted call needed.
    AsBefore,
    /// The call fails, as on a kernel that lacks the feature of this name.
    Refused(&'static str),
}

#[derive(Clone, Copy)]
pub(in crate::linux::tracer) enum Size {
    Bytes(u64),
    /// The length of a buffer to transfer.
    Length(Argument),
    /// The length of a range of pages.
    Range(Argument),
    /// A length, of which the kernel uses no more than this.
    AtMost(Argument, u64),
    /// An `int` that counts items of this size.
    Count(Argument, u64),
    /// An `int` that counts bits, which are kept in whole words.
    Bits(Argument),
    /// The argument points to a `socklen_t`.
    Stored(Argument),
}

/// Reads one page of the program, or less if it is not mapped.
pub(super) type PageReader<'a> = dyn FnMut(Address) -> Vec<u8> + 'a;

/// Collects the pages that one call needs.
pub(in crate::linux::tracer) struct Collector<'a> {
    read_page: &'a mut PageReader<'a>,
    pages: FxHashMap<Address, Vec<u8>>,
    spans: Vec<(Span, Access)>,
    /// The call may follow a pointer that was not found.
    pub is_guess: bool,
    /// The name of something that the call turns on, and that cannot work.
    pub impossible: Option<&'static str>,
}

impl<'a> Collector<'a> {
    pub fn new(read_page: &'a mut PageReader<'a>) -> Self {
        let (pages, spans) = Default::default();
        Self { read_page, pages, spans, is_guess: false, impossible: None }
    }

    /// Takes the needs that follow from the arguments alone.
    pub fn meet(&mut self, need: Need, arguments: Arguments) {
        match need {
            Need::In(at, size) | Need::Out(at, size) if arguments[at] != 0 => {
                let access =
                    if matches!(need, Need::In(..)) { Access::Read } else { Access::Write };
                let length = self.length(size, arguments);
                self.add(arguments[at], length, access);
            }
            Need::Text(at) => self.text(arguments[at]),
            Need::Texts(at) => self.texts(arguments[at]),
            Need::Vectors(at, access) => self.vectors(arguments[at], arguments[at + 1], access),
            Need::Nested(collector) => collector(self, arguments),
            Need::Guess => {
                for (at, &pointer) in arguments.iter().enumerate() {
                    self.guess(pointer, likely_length(arguments.get(at + 1).copied()));
                }
            }
            _ => {}
        }
    }

    fn length(&mut self, size: Size, arguments: Arguments) -> u64 {
        match size {
            Size::Bytes(bytes) => bytes,
            // The kernel refuses a buffer that ends beyond all memory.
            Size::Length(at) if arguments[at] >= *END_OF_MEMORY => 0,
            Size::Length(at) => arguments[at].min(LONGEST_TRANSFER),
            Size::Range(at) if arguments[at] >= *END_OF_MEMORY => 0,
            Size::Range(at) => arguments[at],
            Size::AtMost(at, most) => arguments[at].min(most),
            Size::Count(at, item) => count(arguments[at]) * item,
            Size::Bits(at) => count(arguments[at]).div_ceil(64) * 8,
            Size::Stored(at) => {
                let mut int = [0; 4];
                self.read(arguments[at], &mut int)
                    .map_or(0, |()| count(u32::from_ne_bytes(int).into()))
            }
        }
    }

    pub fn add(&mut self, start: u64, length: u64, access: Access) {
        let span = Span::covering(Address(start), length);
        if start != 0 && start < END_OF_ADDRESSES && !span.is_empty() {
            self.spans.push((span, access));
        }
    }

    /// The rest of the page from `address` on; nothing if it is not mapped.
    fn rest_of_page(&mut self, address: u64) -> &[u8] {
        if !(*PAGE..END_OF_ADDRESSES).contains(&address) {
            return &[];
        }
        let start = Address(address).round_down(*PAGE);
        let page = self.pages.entry(start).or_insert_with(|| (self.read_page)(start));
        page.get((address % *PAGE) as usize..).unwrap_or_default()
    }

    /// `None` if not all of it is mapped.
    fn read(&mut self, mut at: u64, mut rest: &mut [u8]) -> Option<()> {
        while !rest.is_empty() {
            let bytes = Some(self.rest_of_page(at)).filter(|bytes| !bytes.is_empty())?;
            let (part, later) = rest.split_at_mut(bytes.len().min(rest.len()));
            part.copy_from_slice(&bytes[..part.len()]);
            (rest, at) = (later, at + part.len() as u64);
        }
        Some(())
    }

    pub fn words<const N: usize>(&mut self, address: u64) -> Option<[u64; N]> {
        let mut words = [[0; 8]; N];
        self.read(address, words.as_flattened_mut()).map(|()| words.map(u64::from_ne_bytes))
    }

    /// A structure of `N` words, which the call needs too.
    pub fn structure<const N: usize>(&mut self, address: u64, access: Access) -> Option<[u64; N]> {
        self.add(address, 8 * N as u64, access);
        self.words(address)
    }

    pub fn text(&mut self, start: u64) {
        let mut length = 0;
        while length < LONGEST_TEXT {
            let bytes = self.rest_of_page(start + length);
            let end = memchr::memchr(0, bytes);
            length += end.map_or(bytes.len(), |end| end + 1) as u64;
            if end.is_some() || bytes.is_empty() {
                break;
            }
        }
        self.add(start, length, Access::Read);
    }

    fn texts(&mut self, list: u64) {
        let mut count = 0;
        while count < MOST_TEXTS
            && let Some([text @ (1..)]) = self.words(list + 8 * count)
        {
            self.text(text);
            count += 1;
        }
        self.add(list, 8 * (count + 1), Access::Read);
    }

    /// The start and length of each buffer of an array of `iovec`; none if the kernel refuses it.
    pub fn buffers(&mut self, list: u64, count: u64) -> Vec<(u64, u64)> {
        let count = u64::from(count as u32);
        if count > MOST_VECTORS || list >= END_OF_ADDRESSES {
            return Vec::new();
        }
        self.add(list, 16 * count, Access::Read);
        let buffers = (0..count).map(|index| {
            self.words(list + 16 * index).map(<(u64, u64)>::from).filter(|it| it.1 < *END_OF_MEMORY)
        });
        buffers.collect::<Option<_>>().unwrap_or_default()
    }

    pub fn vectors(&mut self, list: u64, count: u64, access: Access) {
        for (start, length) in self.buffers(list, count) {
            self.add(start, length.min(LONGEST_TRANSFER), access);
        }
    }

    /// For a structure of unknown form: itself, and what its first words point to if they
    /// are pointers. If that is not enough, the call fails with `EFAULT`.
    pub fn guess(&mut self, address: u64, length: u64) {
        const WORDS_FOLLOWED: u64 = 32;
        if self.rest_of_page(address).is_empty() {
            return;
        }
        self.is_guess = true;
        self.add(address, length.max(*PAGE), Access::Write);
        for index in 0..WORDS_FOLLOWED.min(length / 8) {
            if let Some([pointer]) = self.words(address + 8 * index) {
                let next = self.words(address + 8 * index + 8).map(|[next]| next);
                self.add(pointer, likely_length(next), Access::Write);
            }
        }
    }

    /// In order, and joined where they meet.
    pub fn into_spans(mut self) -> Vec<(Span, Access)> {
        self.spans.sort_unstable_by_key(|&(span, access)| (access == Access::Write, span.start));
        self.spans.dedup_by(|(next, next_access), (span, access)| {
            let joins = next_access == access && next.start <= span.end;
            span.end = if joins { span.end.max(next.end) } else { span.end };
            joins
        });
        self.spans
    }
}

/// A pointer is often followed by the length of what it points to.
fn likely_length(next_word: Option<u64>) -> u64 {
    next_word.filter(|length| (*PAGE..=1 << 20).contains(length)).unwrap_or(*PAGE)
}

/// An `int` argument, which the kernel refuses if it is negative.
pub(super) fn count(argument: u64) -> u64 {
    u64::try_from(argument as i32).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BASE: u64 = 0x10_0000;

    /// The pages, counted from `BASE`, that a call needs of four pages that hold `contents`.
    fn pages(contents: &[(u64, &[u8])], need: Need, first: u64, second: u64) -> Vec<u64> {
        let mut memory = vec![0; 4 * *PAGE as usize];
        for &(at, bytes) in contents {
            memory[at as usize..][..bytes.len()].copy_from_slice(bytes);
        }
        let mut read_page = |page: Address| {
            let index = page.0.wrapping_sub(BASE) / *PAGE;
            memory.chunks(*PAGE as usize).nth(index as usize).unwrap_or_default().to_vec()
        };
        let mut collector = Collector::new(&mut read_page);
        collector.meet(need, [first, second, 0, 0, 0, 0]);
        let spans = collector.into_spans().into_iter();
        spans.flat_map(|(span, _)| span.pages(*PAGE)).map(|page| (page.0 - BASE) / *PAGE).collect()
    }

    #[test]
    fn a_string_needs_the_page_of_its_last_zero_and_no_more() {
        assert_eq!(pages(&[(*PAGE - 3, b"ab")], Need::Text(0), BASE + *PAGE - 3, 0), [0]);
        assert_eq!(pages(&[(*PAGE - 3, b"abc")], Need::Text(0), BASE + *PAGE - 3, 0), [0, 1]);
    }

    #[test]
    fn a_stored_length_is_read_at_any_alignment() {
        for at in *PAGE - 8..=*PAGE {
            let contents = [(at - 1, &[0xff, 1, 0x10, 0, 0, 0xff][..])];
            let need = Need::Out(0, Size::Stored(1));
            assert_eq!(pages(&contents, need, BASE + 2 * *PAGE, BASE + at), [2, 3]);
        }
    }

    #[test]
    fn arguments_that_the_kernel_refuses_need_nothing() {
        let needs = [
            Need::Out(0, Size::Length(1)),
            Need::Out(0, Size::Range(1)),
            Need::Out(0, Size::Count(1, 8)),
            Need::Out(0, Size::Stored(1)),
            Need::Vectors(0, Access::Write),
            Need::Text(1),
            Need::Texts(1),
        ];
        for need in needs {
            assert_eq!(pages(&[], need, BASE, u64::MAX), [0; 0]);
        }
    }
}
