//! Finding an object's node by its address.
//!
//! Neighbours in the heap share a table, so a walk that follows the order of allocation rarely misses
//! the cache, as it would for each object in one large hash table.

use hashbrown::HashMap;

use super::{NodeId, Refused, append, with_room};
use crate::memory::{Bitmap, Object};

/// Objects start at multiples of this.
const WORD: usize = size_of::<usize>();
/// What one table covers. It takes half as much, which is the most that one object can cost.
const STRETCH_BYTES: usize = Bitmap::BYTES_PER_WORD;

/// The node that starts at each word of a stretch.
type Table = [NodeId; STRETCH_BYTES / WORD];

#[derive(Default)]
pub(super) struct Index {
    /// For each stretch that has a known object, its place in `tables`.
    stretches: HashMap<usize, u32>,
    tables: Vec<Table>,
}

/// Its stretch, and its word in that.
fn locate(object: Object) -> (usize, usize) {
    let address = object.address();
    (address / STRETCH_BYTES, address % STRETCH_BYTES / WORD)
}

impl Index {
    pub(super) fn get(&self, object: Object) -> Option<NodeId> {
        let (stretch, word) = locate(object);
        let table = &self.tables[*self.stretches.get(&stretch)? as usize];
        Some(table[word]).filter(|&node| node != NodeId::NONE)
    }

    /// Each table with the start of its stretch, lowest first.
    pub(super) fn in_order(&self) -> Result<Vec<(usize, &Table)>, Refused> {
        let mut all = with_room(self.tables.len())?;
        let stretches = self.stretches.iter();
        all.extend(
            stretches
                .map(|(stretch, &table)| (stretch * STRETCH_BYTES, &self.tables[table as usize])),
        );
        all.sort_unstable_by_key(|&(start, _)| start);
        Ok(all)
    }

    pub(super) fn insert(&mut self, object: Object, node: NodeId) -> Result<(), Refused> {
        let (stretch, word) = locate(object);
        let table = match self.stretches.get(&stretch) {
            Some(&table) => table,
            None => {
                self.stretches.try_reserve(1)?;
                let table = append(&mut self.tables, [NodeId::NONE; _])?;
                self.stretches.insert(stretch, table);
                table
            }
        };
        self.tables[table as usize][word] = node;
        Ok(())
    }
}
