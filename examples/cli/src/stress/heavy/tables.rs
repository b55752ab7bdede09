//! Std containers that grow by a great deal after their allocation, with no `Charge`.

use reprieve::{GcBox, Root, Trace};

use super::lull::LULL;
use super::site::{Site, mark};
use super::tenant::Tenant;
use crate::stress::model::MODEL;
use crate::stress::tally::{Did, Verified};
use crate::stress::violation::{Checked, enforce, require};

/// Small enough for `malloc` to keep in its arenas once it is freed.
const ROW_BYTES: usize = 2000;

#[derive(Default, Trace)]
struct Rows(Vec<Vec<u8>>);

impl Rows {
    fn grow_by(&mut self, bytes: usize) {
        let indices = self.0.len()..self.0.len() + bytes.div_ceil(ROW_BYTES);
        (self.0).extend(indices.map(|index| vec![mark(index); ROW_BYTES]));
    }

    fn shrink_to_one(&mut self) {
        self.0.truncate(1);
        self.0.shrink_to_fit();
    }

    fn check_intact(&self) -> Checked {
        for (index, row) in self.0.iter().enumerate() {
            require!(
                row.len() == ROW_BYTES && [row[0], row[ROW_BYTES - 1]] == [mark(index); 2],
                Reachability,
                "row {index} of a table has changed"
            );
        }
        Verified::Containers.add(1);
        Ok(())
    }
}

impl Drop for Rows {
    fn drop(&mut self) {
        enforce(self.check_intact());
    }
}

#[derive(Default, Trace)]
struct Table {
    tenant: Tenant,
    rows: Rows,
}

fn empty_table(site: &mut Site<'_>, what: &str) -> Checked<Root<GcBox<'static, Table>>> {
    let mut root = None;
    site.insist(what, |m| {
        root = Some(m.root(Tenant::house(m, Table::default(), |it| &mut it.tenant)?));
        Ok(())
    })?;
    Ok(root.expect("the allocation succeeded"))
}

/// Fills and abandons more tables than the process may hold, while the heap sees next to nothing.
pub fn abandon(site: &mut Site<'_>) -> Checked {
    let _lull = LULL.begin();
    let bytes = site.rng.usize(site.limit / 256..site.limit / 16);
    for _ in 0..site.bound.more_than_fits() / bytes {
        let table = empty_table(site, "a table after abandoned ones")?;
        table.into_inner(site.m).rows.grow_by(bytes);
        MODEL.roll.lock().release_all();
        site.step();
    }
    Ok(())
}

/// Grows an object and a root past the limit together, and shrinks them again.
pub fn overgrow(site: &mut Site<'_>) -> Checked {
    const STEPS: usize = 16;
    let mut table = empty_table(site, "an empty table")?;
    let mut rows = site.m.root(Rows::default());
    for _ in 0..STEPS {
        let bytes = site.limit.div_ceil(2 * STEPS);
        table.get_mut(site.m).rows.grow_by(bytes);
        rows.get_mut(site.m).grow_by(bytes);
        site.step();
    }
    site.m.collect();
    require!(
        site.m.alloc(0_u8).is_err(),
        Limits,
        "an allocation succeeded after a collection found containers over the strict limit"
    );
    Did::FailedAllocations.add(1);
    for rows in [&mut table.get_mut(site.m).rows, rows.get_mut(site.m)] {
        rows.check_intact()?;
        rows.shrink_to_one();
    }
    let bytes = site.limit / 2;
    site.insist("half the limit after containers had shrunk", |m| {
        m.alloc_bytes(bytes).map(drop)
    })
}
