//! A large buffer that keeps growing, so that no hole it leaves fits its next size.

use reprieve::GcBox;

use super::site::{PAGE, Site, mark};
use crate::stress::tally::Verified;
use crate::stress::violation::{Checked, require};

/// Grows to a quarter of the limit in about 64 steps, whose sizes add up to eight times the limit.
pub fn grow(site: &mut Site<'_>) -> Checked {
    let mut buffer = site.m.root(None::<GcBox<'_, [u8]>>);
    let mut written = 0;
    while written < site.limit / 4 {
        let length = written + site.rng.usize(1..site.limit / 128);
        site.insist("a growing buffer", |m| {
            let (mut larger, buffer) = (m.alloc_bytes(length)?, buffer.get_mut(m));
            larger[..written].copy_from_slice(buffer.as_deref().unwrap_or_default());
            *buffer = Some(larger);
            Ok(())
        })?;
        site.step();
        let bytes = buffer.get_mut(site.m).as_deref_mut().unwrap_or_default();
        for (page, byte) in bytes.iter_mut().step_by(PAGE).enumerate() {
            let expected = if page * PAGE < written { mark(page) } else { 0 };
            require!(
                *byte == expected,
                Reachability,
                "page {page} of a buffer of {length} bytes starts with {byte}, not {expected}"
            );
            *byte = mark(page);
        }
        Verified::Objects.add(1);
        written = length;
    }
    Ok(())
}
