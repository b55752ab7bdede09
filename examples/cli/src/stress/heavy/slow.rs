//! Garbage that is made faster than its destructors run.

use std::thread;
use std::time::Duration;

use reprieve::Trace;

use super::site::{PAGE, Site, mark};
use super::tenant::Tenant;
use crate::stress::model::MODEL;
use crate::stress::violation::{Checked, enforce, require};

/// Several times what it takes to fill an object under the default limit.
const DELAY: Duration = Duration::from_millis(1);

#[derive(Trace)]
struct Sluggard {
    tenant: Tenant,
    mark: u8,
    bytes: Vec<u8>,
}

impl Sluggard {
    fn check_intact(&self) -> Checked {
        require!(
            (self.bytes.iter().step_by(PAGE)).all(|&byte| byte == self.mark),
            Destructors,
            "an object changed while its destructor ran"
        );
        Ok(())
    }
}

impl Drop for Sluggard {
    fn drop(&mut self) {
        thread::sleep(DELAY);
        enforce(self.check_intact());
    }
}

/// Makes more than the process may hold. Other threads lead most collections, so this one runs ahead.
pub fn outrun(site: &mut Site<'_>) -> Checked {
    let length = site.limit / 64;
    for index in 0..site.bound.more_than_fits() / length {
        site.insist("an object while destructors were behind", |m| {
            let sluggard = Sluggard {
                tenant: Tenant::default(),
                mark: mark(index),
                bytes: vec![mark(index); length],
            };
            Tenant::house(m, sluggard, |it| &mut it.tenant).map(drop)
        })?;
        MODEL.roll.lock().release_all();
        site.step();
    }
    Ok(())
}
