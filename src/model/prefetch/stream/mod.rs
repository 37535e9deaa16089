//! Read-ahead along runs of faults: those with a steady stride, and those that come again in the
//! same order. It hears of no use, so its pages can be mapped at once.

mod credit;
mod recurrence;
mod strides;

use credit::Credit;
use recurrence::Recurrence;
use strides::Strides;

use super::{Definition, Delivery, Fetch, Miss, Place, Plan, Prefetcher, Spec, page_count};
use crate::model::page::{Access, Label};
use crate::model::policy::PolicyError;

pub(super) const STREAM: Definition = Definition {
    name: "stream",
    fetches: "ahead of runs that have a stride, or that come again",
    parameters: &[("n", "N: the widest window (default 128)")],
    delivery: Delivery::Mapped,
    is_per_process: true,
    build: |spec| {
        let widest = window(spec)?;
        let (strides, recurrence) = Default::default();
        Ok(Box::new(Stream { widest, strides, recurrence, credits: [Credit::new(widest); 2] }))
    },
};

/// No window takes more than one frame in this many.
const FRAMES_PER_PAGE: usize = 8;
/// While memory is plentiful, a first touch brings in the block of this many pages around it.
const ZERO_BLOCK: usize = 64;

pub(super) fn window(spec: &Spec) -> Result<usize, PolicyError> {
    page_count(&spec.parameters, 128)
}

struct Stream {
    widest: usize,
    strides: Strides,
    recurrence: Recurrence,
    /// One for each of those two.
    credits: [Credit; 2],
}

impl Prefetcher for Stream {
    fn fault(&mut self, miss: Miss, plan: &mut Plan) {
        let most = self.widest.min(plan.room.frames / FRAMES_PER_PAGE);
        if most == 0 {
            return;
        }
        let [for_strides, for_recurrence] = &mut self.credits;
        if self.strides.follow(miss, most, for_strides, plan) {
            return self.recurrence.note_stride(miss);
        }
        self.recurrence.follow(miss, most, for_recurrence, plan);
        if plan.room.is_plentiful && plan.place_of(miss.page) == Place::Untouched {
            let block: Label = 1 << ZERO_BLOCK.min(most).ilog2();
            for page in (0..block).map(|step| miss.page / block * block + step) {
                if plan.place_of(page) == Place::Untouched {
                    plan.add(Fetch { page, access: miss.access });
                }
            }
        }
    }
}

/// The pages of one window that had no frame, and those of them that had to be read.
#[derive(Clone, Copy, Debug, Default)]
struct Taken {
    pages: usize,
    reads: usize,
}

impl Taken {
    /// Asks for the page, unless it is resident. Returns false if the window ends before it.
    fn take(&mut self, page: Label, access: Access, credit: &mut Credit, plan: &mut Plan) -> bool {
        match plan.place_of(page) {
            Place::Nowhere => return false,
            Place::Evicted if !credit.spend() => return false,
            Place::Resident => {}
            place => {
                let is_new = plan.add(Fetch { page, access });
                self.pages += usize::from(is_new && place != Place::Hidden);
                self.reads += usize::from(is_new && place == Place::Evicted);
            }
        }
        true
    }

    /// The program has gone on to a fault beyond the first `steps` of the window.
    fn confirm(self, steps: usize, credit: &mut Credit, plan: &mut Plan) {
        plan.note_passed(self.pages.min(steps));
        credit.earn(self.reads.min(steps));
    }
}
