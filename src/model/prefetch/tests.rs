//! Each prefetcher by itself, in a memory that a test describes.

use std::collections::BTreeSet;

use rand::{Rng, SeedableRng};

use super::*;

/// A memory that loses each page once it has been used.
struct Scene {
    prefetching: Prefetching,
    fetched: BTreeSet<Label>,
    frames: usize,
}

impl Scene {
    fn of(spec: &Spec) -> Self {
        Self {
            prefetching: Prefetching::new(spec).unwrap(),
            fetched: BTreeSet::new(),
            frames: 1024,
        }
    }

    fn new(name: &str) -> Self {
        Self::of(&Spec::built_in(name))
    }

    /// The pages that come with this one, or `None` if it was fetched before.
    fn touch(&mut self, page: Label) -> Option<Vec<Label>> {
        if self.fetched.remove(&page) {
            self.prefetching.tell(Verdict { process: 0, page, was_used: true });
            return None;
        }
        let (miss, room) = (
            Miss { page, access: Access::Read, thread: 0 },
            Room { frames: self.frames, is_plentiful: false },
        );
        let place = |it| if self.fetched.contains(&it) { Place::Resident } else { Place::Evicted };
        let fetches = self.prefetching.plan(0, miss, room, &place).fetches;
        let pages = fetches.iter().map(|it| it.page).filter(|page| !self.fetched.contains(page));
        let pages = Vec::from_iter(pages);
        self.fetched.extend(&pages);
        Some(pages)
    }

    /// How many pages each fault of the string fetches.
    fn windows(&mut self, string: impl IntoIterator<Item = Label>) -> Vec<usize> {
        string.into_iter().filter_map(|page| self.touch(page)).map(|it| it.len()).collect()
    }
}

fn scattered(seed: u64, length: usize) -> Vec<Label> {
    let mut dice = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..length).map(|_| dice.random_range(0..1 << 40)).collect()
}

fn following(string: &[Label]) -> Scene {
    let mut tape = Tape::default();
    string.iter().for_each(|&page| _ = tape.push(page, Access::Read, false));
    Scene::of(&Spec::built_in("future").following(tape.finish()))
}

#[test]
fn next_stops_at_the_last_page() {
    let mut scene = Scene::new("next:n=3");
    assert_eq!(scene.touch(7), Some(vec![8, 9, 10]));
    assert_eq!(scene.touch(Label::MAX - 1), Some(vec![Label::MAX]));
}

#[test]
fn linux_reads_around_at_first_then_shrinks_by_halves_and_grows_on_a_scan() {
    let mut scene = Scene::new("linux");
    assert_eq!(scene.touch(100), Some(vec![97, 98, 99, 101, 102, 103, 104]));
    assert_eq!(scene.windows([200, 300, 400]), [3, 1, 0]);
    assert_eq!(scene.windows(1030..1054), [0, 1, 3, 7, 7, 7]);
    // A window ends with its page table.
    assert_eq!(Scene::new("linux").touch(511), Some(vec![508, 509, 510]));
}

#[test]
fn leap_keeps_to_a_stride_through_faults_that_are_off_it() {
    let mut scene = Scene::new("leap");
    assert_eq!(scene.windows((0..11).map(|step| 9000 - 3 * step)), [0, 0, 0, 0, 0, 1, 2, 4]);
    let string =
        (11..400).flat_map(|step| [Some(9000 - 3 * step), (step % 9 == 0).then_some(step)]);
    assert!(scene.windows(string.flatten()).len() < 150);
    assert_eq!(Scene::new("leap").windows(scattered(1, 500)).iter().sum::<usize>(), 0);
}

#[test]
fn markov_follows_the_order_of_the_last_pass() {
    let (mut scene, string) = (Scene::new("markov:n=4"), scattered(2, 100));
    assert_eq!(scene.windows(string.clone()), [0; 100]);
    for _ in 0..2 {
        assert_eq!(scene.windows(string.clone()), [4; 20]);
    }
}

#[test]
fn the_window_of_a_stream_doubles_in_either_direction_and_at_any_stride() {
    for (stride, unseen) in [(1, 2), (-1, 2), (7, 3), (-64, 3)] {
        let string = (0..120).map(|step| 100_000_u64.wrapping_add_signed(step * stride));
        let windows = Scene::new("stream:n=32").windows(string);
        assert_eq!(windows[unseen - 1..][..7], [0, 2, 4, 8, 16, 32, 32], "{stride}");
    }
    assert_eq!(Scene::new("stream").windows((0..9).map(|step| 7919 * step)), [0; 9]);
}

#[test]
fn a_stream_stops_guessing_when_its_guesses_are_wasted() {
    // Each run ends just when it has been recognised.
    let string = scattered(3, 5000).into_iter().flat_map(|start| start..start + 3);
    let wasted: usize = Scene::new("stream:n=16").windows(string).iter().sum();
    assert!((1000..=15_000 / 10 + 32).contains(&wasted), "{wasted}");
}

#[test]
fn future_faults_once_for_each_batch() {
    let string = scattered(4, 6500);
    let mut scene = following(&string);
    let windows = scene.windows(string);
    assert!(windows.len() < 105 && windows[5..99].iter().all(|&it| it == 64), "{windows:?}");
    assert!(scene.fetched.is_empty() && scene.prefetching.remark().is_none());
}

#[test]
fn future_keeps_step_with_a_program_that_adds_drops_and_skips() {
    let (tape, others) = (scattered(5, 9000), scattered(6, 9000));
    let kept = (0..3000).chain(6000..9000);
    let string = kept.map(|at| if at % 20 == 7 { others[at] } else { tape[at] });
    let mut scene = following(&tape);
    assert!(scene.windows(string).len() < 300 + 150);
    assert!(scene.prefetching.remark().is_none());
}

#[test]
fn future_gives_up_on_another_program_and_says_so() {
    let tape = scattered(7, 5000);
    let string = (0..5000).map(|at| tape[at * 2371 % 5000]);
    let mut scene = following(&tape);
    assert!(scene.windows(string).iter().sum::<usize>() < 250);
    assert!(scene.prefetching.remark().is_some_and(|it| it.contains("strayed")));
}

#[test]
fn any_string_and_any_cap_are_taken() {
    let string = [0, 1, 2, 3, Label::MAX, Label::MAX - 1, Label::MAX - 2, 1 << 63, 0, 1 << 63, 0];
    for (definition, frames) in BUILT_IN.iter().flat_map(|it| [(it, 1), (it, 64)]) {
        let mut scene = match definition.name {
            "future" => following(&string),
            name => Scene::new(name),
        };
        scene.frames = frames;
        for page in string.repeat(4) {
            assert!(scene.touch(page).is_none_or(|pages| !pages.contains(&page)));
        }
    }
}

#[test]
fn a_wrong_name_or_parameter_is_refused_with_the_remedy() {
    let catalog = crate::model::Catalog::with(&[]);
    for (text, remedy) in [
        ("nxt", "choose from none, next"),
        ("next:n=0", "from 1 to 4096"),
        ("none:n=1", "takes none"),
        ("linux:n=4", "takes cluster"),
    ] {
        let error = Spec::parse(text, &catalog).unwrap_err().to_string();
        assert!(error.contains(remedy), "{error}");
    }
    assert_eq!(Spec::parse_lists(&["leap, all"], &catalog).unwrap().len(), BUILT_IN.len());
}
