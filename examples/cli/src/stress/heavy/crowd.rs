//! A heap that is full of small objects with destructors, which all die at once.

use reprieve::{Gc, Mutator, OutOfMemory, OutOfMemoryCause, Root, Trace};

use super::site::Site;
use super::tenant::Tenant;
use crate::stress::tally::{Did, Verified};
use crate::stress::violation::{Checked, end_if_refused, require};

#[derive(Trace)]
struct Member<'gc> {
    tenant: Tenant,
    stamp: usize,
    older: Option<Gc<'gc, Member<'gc>>>,
}

const MEMBER_BYTES: usize = 32;
const _: () = assert!(size_of::<Member<'_>>() == MEMBER_BYTES);

struct Crowd {
    newest: Root<Option<Gc<'static, Member<'static>>>>,
    count: usize,
}

impl Crowd {
    fn add(&mut self, m: &Mutator) -> Result<(), OutOfMemory> {
        let newest = self.newest.get_mut(m);
        let member = Member {
            tenant: Tenant::default(),
            stamp: !self.count,
            older: *newest,
        };
        *newest = Some(Tenant::house(m, member, |member| &mut member.tenant)?.share());
        self.count += 1;
        Ok(())
    }

    fn check_intact(&self, m: &Mutator) -> Checked {
        let mut next = *self.newest.get(m);
        for serial in (0..self.count).rev() {
            let intact =
                next.filter(|it| it.stamp == !serial && it.tenant.serial() == Some(serial));
            require!(
                intact.is_some(),
                Reachability,
                "object {serial} of a rooted list of {} has changed or moved",
                self.count
            );
            next = intact.and_then(|member| member.older);
        }
        Verified::Objects.add(self.count);
        Ok(())
    }
}

/// Adds to a list until even `reserve` finds no room for a little more.
pub fn fill_heap(site: &mut Site<'_>) -> Checked {
    let mut crowd = Crowd {
        newest: site.m.root(None::<Gc<'_, Member<'_>>>),
        count: 0,
    };
    let limit = site.limit;
    let refusal = loop {
        // `reserve` finds room under the limit each time that only the system has none.
        while crowd.add(site.m).inspect_err(end_if_refused).is_ok() {
            require!(
                crowd.count * MEMBER_BYTES <= limit,
                Limits,
                "one thread holds {} objects of {MEMBER_BYTES} bytes under a heap limit of {limit}",
                crowd.count
            );
        }
        Did::FailedAllocations.add(1);
        site.step();
        if let Err(error) = site.m.reserve(limit / 64) {
            break error;
        }
    };
    end_if_refused(&refusal);
    require!(
        refusal.cause() == OutOfMemoryCause::HeapFull,
        Limits,
        "`reserve` failed for the wrong reason: {refusal}"
    );
    require!(
        crowd.count * MEMBER_BYTES >= limit / 4,
        Limits,
        "only {} objects of {MEMBER_BYTES} bytes had room: {refusal}",
        crowd.count
    );
    crowd.check_intact(site.m)
}
