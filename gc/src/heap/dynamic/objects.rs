//! Allocating objects of dynamic types, and deciding which of them go without a header.
//!
//! Small objects of all types share blocks at first, so that a type that is seldom used pins none. Once one
//! type has filled a block's worth of one size between two collections, that size gets bare blocks.

use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::ptr::NonNull;

use super::lane::Lane;
use crate::heap::allocator::{LocalHandle, Order, cost};
use crate::heap::embed_isolate::isolate_of;
use crate::heap::isolate::Isolate;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::heap::signals::{Signal, Signals};
use crate::heap::stats::Stats;
use crate::memory::{Contents, Kind, Object, SizeClass, label_of};
use crate::os::fallible;
use crate::trace::Holdings;
use crate::trace::mark::dynamic::{Description, Header, Label};

const WORD: usize = size_of::<usize>();
/// Up to this many words an object can be bare. Above, a header is less than the rounding to a class.
const BARE_WORDS: usize = 8;
/// What a type allocates of one size, between two collections, to earn bare blocks for it.
const BUSY_BYTES: usize = 64 << 10;
/// Each bare lane may pin a block that is nearly empty. So the heap has one for so much of its limit,
const LIMIT_PER_BARE_LANE: usize = 1 << 20;
/// and no more than this.
const MOST_BARE_LANES: usize = 32;

#[derive(Clone, Copy)]
enum Demand {
    /// So many bytes have been allocated with headers, in the cycle with that number.
    Counted {
        bytes: usize,
        cycle: u64,
    },
    Bare,
}

/// A type of one [`DynamicHeap`], which lasts as long as that does.
pub struct DynamicType {
    description: Description,
    /// Both are for objects of one word, two words and so on.
    lanes: [Lane; BARE_WORDS],
    demand: [Cell<Demand>; BARE_WORDS],
}

impl DynamicType {
    /// As in its description.
    #[inline]
    pub fn owner(&self) -> *mut c_void {
        self.description.owner
    }
}

/// The allocator for an isolate that has only objects of dynamic types. Dropping it drops the types.
pub struct DynamicHeap {
    local: LocalHandle,
    signals: NonNull<Signals>,
    isolate: NonNull<Isolate>,
    /// For each class, those of the traced objects with headers, and of the leaves with headers.
    shared: Box<[[Lane; 2]]>,
    /// Each came from a box.
    types: RefCell<Vec<NonNull<DynamicType>>>,
    bare: RefCell<Vec<NonNull<Lane>>>,
    cycle: Cell<u64>,
}

impl DynamicHeap {
    /// # Safety
    ///
    /// 1. `mutator` is that of an isolate which allocates in no other way, and whose diagnostics are set for good.
    /// 2. The result is used only while the isolate is open, and is dropped after it has closed.
    /// 3. Each pause comes after [`settle`](Self::settle) and calls [`begin_pause`](Self::begin_pause), and
    ///    nothing is allocated from the first until the pause has ended.
    pub unsafe fn new(mutator: &Mutator) -> Self {
        let isolate = isolate_of(mutator);
        isolate.is_audited.set(false);
        isolate.plan_audit();
        // It will hear of every object, so even the first collection can tell what is none.
        if let Some(records) = &mut *isolate.collector.supply.ledger.records.lock() {
            records.is_complete = true;
        }
        Self {
            local: mutator.local,
            signals: NonNull::from(&*isolate.collector.accounts().signals),
            isolate: isolate.into(),
            shared: (0..SizeClass::COUNT).map(|_| Default::default()).collect(),
            types: RefCell::default(),
            bare: RefCell::new(Vec::with_capacity(MOST_BARE_LANES)),
            cycle: Cell::new(0),
        }
    }

    fn isolate(&self) -> &Isolate {
        // SAFETY: the isolate is open.
        unsafe { self.isolate.as_ref() }
    }

    /// Adds a type, unless the system refuses the memory.
    pub fn add_type(&self, description: Description) -> Option<NonNull<DynamicType>> {
        let types = &mut *self.types.borrow_mut();
        types.try_reserve(1).ok()?;
        let new = fallible::boxed(DynamicType {
            description,
            lanes: Default::default(),
            demand: [const { Cell::new(Demand::Counted { bytes: 0, cycle: 0 }) }; _],
        });
        let new = new.filter(|new| Header::can_name(&new.description))?;
        types.push(Box::leak(new).into());
        types.last().copied()
    }

    /// As `allocate`, if a bare cell is ready for it and paid for.
    ///
    /// # Safety
    ///
    /// The type is this heap's, here and in `allocate`.
    #[inline(always)]
    pub unsafe fn allocate_at_once(
        &self,
        of: &DynamicType,
        size: usize,
    ) -> Option<NonNull<c_void>> {
        let last = size.wrapping_sub(1);
        let cell = of
            .lanes
            .get(last / WORD)?
            .pop((last & !(WORD - 1)) + WORD)?;
        Some(cell.start().cast())
    }

    /// Takes back what was paid for bare cells in advance, and says whether that was anything. The accounts
    /// are then exact, and `allocate_at_once` fails until the next `allocate`.
    pub fn settle(&self) -> bool {
        // SAFETY: each is part of one of the types.
        let refund = |lane: &NonNull<Lane>| unsafe { lane.as_ref() }.refund();
        let refunded: usize = self.bare.borrow().iter().map(refund).sum();
        let ready = &self.local.budget.ready;
        ready.set(ready.get() + refunded);
        refunded > 0
    }

    /// Tries again if `attempt` was refused while some of the budget was paid in advance.
    #[inline]
    pub fn exactly<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, OutOfMemory>,
    ) -> Result<T, OutOfMemory> {
        attempt().or_else(|error| if self.settle() { attempt() } else { Err(error) })
    }

    #[inline(always)]
    fn pop_and_pay(&self, lane: &Lane, bytes: usize) -> Option<Object> {
        let ready = &self.local.budget.ready;
        let left = ready.get().checked_sub(bytes)?;
        lane.pop_unpaid(bytes).inspect(|_| ready.set(left))
    }

    /// An object of `size` zero bytes, aligned to a word.
    ///
    /// # Safety
    ///
    /// See [`allocate_at_once`](Self::allocate_at_once).
    #[inline]
    pub unsafe fn allocate(
        &self,
        of: &DynamicType,
        size: usize,
    ) -> Result<NonNull<c_void>, OutOfMemory> {
        // An empty object's address would be that of the next cell, perhaps in another block.
        let (words, description) = (size.div_ceil(WORD).max(1), &of.description);
        let Some(layout) = with_header(words) else {
            return Err(self.local.budget.error(usize::MAX));
        };
        let cell = match (SizeClass::of(layout), description.destroy) {
            (Some(_), None) if self.is_bare(of, words) => {
                let class = Layout::array::<usize>(words).ok().and_then(SizeClass::of);
                let (lane, class) = (&of.lanes[words - 1], class.expect("a bare object is small"));
                let ready = &self.local.budget.ready;
                ready.set(ready.get() + lane.refund());
                let cell = self.take(lane, class, Label::bare(description))?;
                ready.set(lane.pay_in_advance(class.bytes(), ready.get()));
                return Ok(cell.start().cast());
            }
            (Some(class), None) => {
                let [traced, leaves] = &self.shared[class.index()];
                let (lane, label) = match description.trace {
                    Some(_) => (traced, &Label::MIXED),
                    None => (leaves, &Label::LEAVES),
                };
                match self.pop_and_pay(lane, class.bytes()) {
                    Some(cell) => cell,
                    None => self.take(lane, class, *label)?,
                }
            }
            _ => self.allocate_apart(description, layout)?,
        };
        // SAFETY: the cell is new, and has room for a header and at least a word.
        unsafe {
            cell.as_ptr::<Header>()
                .write(Header::new(description, words));
            Ok(cell.start().add(Header::BYTES).cast())
        }
    }

    /// Counts an object of so many `words`, and says whether it is to be bare.
    #[inline]
    fn is_bare(&self, of: &DynamicType, words: usize) -> bool {
        let Some(demand) = of.demand.get(words - 1) else {
            return false;
        };
        let (cycle, mut bytes) = (self.cycle.get(), words * WORD);
        match demand.get() {
            Demand::Bare => return true,
            Demand::Counted {
                bytes: earlier,
                cycle: then,
            } if then == cycle => bytes += earlier,
            Demand::Counted { .. } => {}
        }
        demand.set(match bytes {
            ..BUSY_BYTES => Demand::Counted { bytes, cycle },
            _ if self.add_bare_lane(&of.lanes[words - 1]) => Demand::Bare,
            _ => Demand::Counted { bytes: 0, cycle },
        });
        false
    }

    #[cold]
    fn add_bare_lane(&self, lane: &Lane) -> bool {
        let (budget, bare) = (&self.local.budget, &mut *self.bare.borrow_mut());
        let most = MOST_BARE_LANES.min(budget.accounts.pacing.limit / LIMIT_PER_BARE_LANE);
        let is_allowed = bare.len() < most && !budget.is_verifying();
        bare.extend(is_allowed.then(|| NonNull::from(lane)));
        is_allowed
    }

    #[inline(never)]
    fn take(&self, lane: &Lane, class: SizeClass, label: Label) -> Result<Object, OutOfMemory> {
        let (budget, supply) = (&self.local.budget, &self.isolate().collector.supply);
        self.exactly(|| budget.spend(class.bytes()))?;
        // SAFETY: `allocate` gives a lane one class and label, and takes plain cells nowhere else.
        let cell = unsafe { lane.take(&supply.space, class, label) };
        let cell = cell.map_err(|refusal| budget.refused_by_system(class.bytes(), &refusal))?;
        if budget.is_verifying() {
            supply.ledger.record(cell, label.info);
        }
        Ok(cell)
    }

    /// A cell for an object that is large or has a destructor. The mutator's own allocator has those.
    #[inline(never)]
    fn allocate_apart(&self, of: &Description, layout: Layout) -> Result<Object, OutOfMemory> {
        let (kind, contents) = match of.destroy {
            Some(_) => (Kind::Owner, Contents::Anything),
            None => (Kind::Plain, Contents::Zeroes),
        };
        let order = Order {
            layout,
            kind,
            contents,
            info: Label::MIXED.info,
        };
        let cell = self.exactly(|| self.local.allocate(order, 0))?;
        // SAFETY: the cell is new and has that layout, and no lane has its block. The caller writes the
        // header before anything can collect.
        unsafe {
            label_of::<Label>(cell.address()).write(Label::MIXED);
            if kind == Kind::Owner {
                cell.as_ptr::<u8>().write_bytes(0, layout.size());
                self.local.register(cell, order, Holdings::default());
            }
        }
        Ok(cell)
    }

    /// The most that an object of `size` bytes counts for against the limit.
    pub fn most_cost(size: usize) -> usize {
        with_header(size.div_ceil(WORD).max(1)).map_or(size, |layout| cost(layout, Kind::Owner))
    }

    /// Has the lanes let go of their blocks, as the marks are about to say anew what is free.
    pub fn begin_pause(&self) {
        self.cycle.update(|cycle| cycle + 1);
        self.shared.iter().flatten().for_each(Lane::discard);
        for lane in &*self.bare.borrow() {
            // SAFETY: it is part of one of the types.
            unsafe { lane.as_ref() }.discard();
        }
    }

    /// Whether a safepoint has work. These objects cannot grow, so the isolate's watch on that is left out.
    #[inline]
    pub fn is_safepoint_due(&self) -> bool {
        // SAFETY: the isolate is open.
        unsafe { self.signals.as_ref() }.any_but(Signal::Growth)
    }

    /// Collects, if that is due.
    ///
    /// # Safety
    ///
    /// The isolate's mutator is not borrowed.
    pub unsafe fn safepoint(&self) {
        // SAFETY: nothing else can use the mutator meanwhile.
        unsafe { self.isolate().safepoint() };
    }

    /// Whether `address` lies in the heap's memory. In a pause the answer is no.
    #[inline]
    pub fn contains(&self, address: NonNull<c_void>) -> bool {
        let space = &self.isolate().collector.supply.space;
        address.cast::<usize>().is_aligned() && space.contains(Object::new(address.cast()))
    }

    /// The isolate's figures, which can be read while its mutator is borrowed.
    pub fn stats(&self) -> Stats {
        self.settle();
        self.isolate().collector.stats()
    }
}

#[inline]
fn with_header(words: usize) -> Option<Layout> {
    Layout::array::<usize>(words + Header::BYTES / WORD).ok()
}

impl Drop for DynamicHeap {
    fn drop(&mut self) {
        for each in self.types.take() {
            // SAFETY: it came from a box, and the isolate has closed.
            drop(unsafe { Box::from_raw(each.as_ptr()) });
        }
    }
}
