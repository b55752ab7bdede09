//! Large objects, each on pages of its own.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Census, Idle, Object};

pub(crate) struct LargeObject {
    /// What MMTk knows as the object. An over-aligned value starts further in.
    pages: Object,
    bytes: usize,
    value: Object,
    /// MMTk's own mark for it can be set only on the leader's thread, so markers use this one.
    marked: AtomicBool,
}

impl LargeObject {
    pub(crate) fn new(pages: Object, bytes: usize, value: Object) -> Self {
        Self {
            pages,
            bytes,
            value,
            marked: AtomicBool::new(false),
        }
    }

    pub(super) fn is_marked(&self) -> bool {
        self.marked.load(Relaxed)
    }

    /// Marks the object, and says whether it was unmarked.
    pub(crate) fn mark(&self) -> bool {
        !self.is_marked() && !self.marked.swap(true, Relaxed)
    }

    fn range(&self) -> Range<usize> {
        self.pages.address()..self.pages.address() + self.bytes
    }
}

#[derive(Default)]
pub(crate) struct LargeObjects {
    /// In order of address once `settle` has run.
    objects: Vec<LargeObject>,
    /// Disjoint from each other, and from the objects once `settle` has run.
    idle: Vec<Idle>,
}

impl LargeObjects {
    pub(crate) fn add(&mut self, objects: &mut Vec<LargeObject>) {
        self.objects.append(objects);
    }

    /// Takes in the objects added since the last pause, and cuts their pages out of the idle ranges.
    pub(crate) fn settle(&mut self) {
        self.objects.sort_by_key(|object| object.pages);
        for Idle { mut range, since } in std::mem::take(&mut self.idle) {
            let first = self
                .objects
                .partition_point(|object| object.range().end <= range.start);
            for used in self.objects[first..].iter().map(LargeObject::range) {
                if used.start >= range.end {
                    break;
                }
                if used.start > range.start {
                    self.idle.push(Idle {
                        range: range.start..used.start,
                        since,
                    });
                }
                range.start = used.end;
            }
            if !range.is_empty() {
                self.idle.push(Idle { range, since });
            }
        }
    }

    pub(crate) fn find(&self, value: Object) -> Option<&LargeObject> {
        self.objects
            .binary_search_by_key(&value, |object| object.value)
            .ok()
            .map(|index| &self.objects[index])
    }

    pub(super) fn for_each_unmarked(&self, mut visit: impl FnMut(Object, usize)) {
        self.objects
            .iter()
            .filter(|object| !object.is_marked())
            .for_each(|object| visit(object.pages, object.bytes));
    }

    pub(super) fn take_census(&mut self, census: &mut Census) {
        self.objects.retain_mut(|object| {
            let is_live = std::mem::take(object.marked.get_mut());
            if is_live {
                census.verdict.live_large.push(object.pages);
                census.survivors.objects += object.bytes;
                census.survivors.footprint += object.bytes;
            } else {
                census.dead_bytes += object.bytes;
                self.idle.push(Idle {
                    range: object.range(),
                    since: census.cycle,
                });
            }
            is_live
        });
    }

    pub(super) fn idle_bytes(&self) -> usize {
        self.idle.iter().map(|idle| idle.range.len()).sum()
    }

    pub(super) fn take_idle(&mut self) -> Vec<Idle> {
        std::mem::take(&mut self.idle)
    }

    pub(super) fn keep_idle(&mut self, idle: Idle) {
        self.idle.push(idle);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::memory::Cycle;

    #[test]
    fn reused_pages_are_no_longer_idle() {
        let mut large = LargeObjects::default();
        for range in [100..200, 200..300, 400..500] {
            large.keep_idle(Idle {
                range,
                since: Cycle(1),
            });
        }
        for (start, bytes) in [(190, 30), (120, 10), (400, 100), (600, 10)] {
            let at = Object::at(start).unwrap();
            large.add(&mut vec![LargeObject::new(at, bytes, at)]);
        }
        large.settle();
        let idle: Vec<_> = large
            .take_idle()
            .into_iter()
            .map(|idle| idle.range)
            .collect();
        assert_eq!(idle, [100..120, 130..190, 220..300]);
    }
}
