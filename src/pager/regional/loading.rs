//! Pages come from their homes, or raise `SIGBUS`.

use std::sync::Arc;

use super::home_at;
use super::server::complain;
use crate::address::Span;
use crate::pager::Core;
use crate::pager::loading::Plan;
use crate::process::link::LinkError;

impl Core {
    /// The plan's pages follow each other without a gap.
    pub(in crate::pager) fn fetch_from_home(
        &mut self,
        plan: &Plan,
        may_block: bool,
    ) -> Result<bool, LinkError> {
        let (start, homes) = (plan.loads[0].address, self.backing.homes());
        let home = home_at(&mut homes.all, start);
        home.read(start, &mut self.incoming, (!may_block).then_some(&homes.readers)).map_err(
            |cause| {
                let (offset, length) = home.extent(start, self.incoming.len());
                LinkError::Failed(format!(
                    "cannot load {length} bytes at offset {offset} of a region: {cause}"
                ))
            },
        )
    }

    /// After a failed fetch: returns whether the page that was asked for has come all the same,
    /// and is now the whole plan. If not, its thread gets `SIGBUS`.
    pub(in crate::pager) fn salvage(
        &mut self,
        plan: &mut Plan,
        error: &LinkError,
    ) -> Result<bool, LinkError> {
        let address = plan.demanded;
        if plan.loads.len() > 1 {
            plan.loads.retain(|load| load.address == address);
            return self
                .fetch(Self::own_space(), plan, true)
                .or_else(|error| self.salvage(plan, &error));
        }
        let span = Span::covering(address, self.page_size());
        let lost = &mut self.home(address).lost;
        if !lost.contains(&address) {
            lost.push(address);
            complain(format_args!("{error}; a touch of them raises SIGBUS"));
            self.backing.homes().here.forbid(span)?;
        }
        self.wakes.push((Arc::clone(&self.backing.homes().here.uffd), span));
        Ok(false)
    }
}
