//! Finds runs of faults with a steady stride, and sizes their windows.

use super::{Credit, Taken};
use crate::model::page::{Access, Label};
use crate::model::prefetch::{Miss, Place, Plan};

const RUNS: usize = 16;
const RECENT_FAULTS: usize = 16;
/// In pages.
const LONGEST_STRIDE: u64 = 256;
const FIRST_WINDOW: usize = 2;

#[derive(Clone, Copy, Debug)]
struct Run {
    /// The fault that began the present window.
    start: Label,
    stride: i64,
    window: usize,
    /// How many strides beyond its start it will fault next: past the window, and past the
    /// resident pages behind that.
    reach: usize,
    taken: Taken,
    /// `Write` once it has written.
    access: Access,
}

impl Run {
    fn page(&self, steps: usize) -> Label {
        self.start.wrapping_add_signed(steps as i64 * self.stride)
    }

    /// How many strides beyond its start `page` lies, if it is on the run's way.
    fn steps_to(&self, page: Label) -> Option<usize> {
        let steps = (page.wrapping_sub(self.start) as i64).checked_div(self.stride)?;
        usize::try_from(steps).ok().filter(|&steps| steps <= self.reach && self.page(steps) == page)
    }
}

#[derive(Default)]
pub(super) struct Strides {
    /// The most recently used first.
    runs: Vec<Run>,
    recent: [Label; RECENT_FAULTS],
}

impl Strides {
    /// Fetches ahead if this fault continues or begins a run, and returns whether it does.
    pub fn follow(
        &mut self,
        miss: Miss,
        most: usize,
        credit: &mut Credit,
        plan: &mut Plan,
    ) -> bool {
        credit.note_fault();
        let found =
            (0..self.runs.len()).find_map(|at| Some((at, self.runs[at].steps_to(miss.page)?)));
        let (stride, window, access) = match found.map(|(at, steps)| (self.runs.remove(at), steps))
        {
            // The same page again, which was evicted before its thread ran.
            Some((run, 0)) => (run.stride, run.window, run.access),
            Some((run, steps)) => {
                run.taken.confirm(steps - 1, credit, plan);
                // A fault inside the window means that pages were evicted before they were used.
                let window = if steps > run.window { 2 * run.window } else { run.window / 2 };
                (run.stride, window, run.access)
            }
            None => match self.stride_to(miss.page) {
                Some(stride) => (stride, FIRST_WINDOW, Access::Read),
                None => return false,
            },
        };
        let access = if miss.access == Access::Write { miss.access } else { access };
        let mut run =
            Run { start: miss.page, stride, window: 0, reach: 0, taken: Taken::default(), access };
        while run.window < window.clamp(1, most)
            && run.taken.take(run.page(run.window + 1), access, credit, plan)
        {
            run.window += 1;
        }
        let behind = (run.window + 1..).take(most).map(|steps| plan.place_of(run.page(steps)));
        run.reach = run.window + 1 + behind.take_while(|&place| place == Place::Resident).count();
        self.runs.truncate(RUNS - 1);
        self.runs.insert(0, run);
        true
    }

    /// The stride by which recent faults have led to `page`. It takes three neighbours in a row, or
    /// four pages at a longer stride, since among scattered faults three in step are common.
    fn stride_to(&mut self, page: Label) -> Option<i64> {
        let recent = self.recent;
        self.recent.rotate_right(1);
        self.recent[0] = page;
        let is_run = |&stride: &i64| {
            let earlier = if stride.unsigned_abs() == 1 { 2 } else { 3 };
            (1..=LONGEST_STRIDE).contains(&stride.unsigned_abs())
                && (2..=earlier).all(|it| recent.contains(&page.wrapping_add_signed(-it * stride)))
        };
        recent.iter().map(|&earlier| page.wrapping_sub(earlier) as i64).find(is_run)
    }
}
