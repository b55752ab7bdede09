//! An isolate's large data: a block of bytes, and a `Vec` that grows inside an object.

use std::cell::RefCell;

use fastrand::Rng;
use reprieve::{Gc, GcBox, Handle, Scope};

use super::room::refused;
use crate::stress::tally::{Did, IsolatesDid, Verified};
use crate::stress::violation::{Checked, require};

/// A block over this size is counted as huge.
pub const HUGE_BYTES: usize = 6 << 20;
/// One byte in this many of a block is written and read, which is one in each page.
const STRIDE: usize = 4093;
const LONGEST_VEC: usize = 8_000;

pub type Numbers<'gc> = Gc<'gc, RefCell<Vec<Gc<'gc, u64>>>>;

struct Block {
    bytes: Handle<GcBox<'static, [u8]>>,
    mark: u8,
}

pub struct Bulk {
    block: Option<Block>,
    pub numbers: Handle<Numbers<'static>>,
    copy: Vec<u64>,
}

impl Bulk {
    pub fn new(scope: Scope<'_>) -> Checked<Self> {
        let numbers: Numbers = scope.mutator().alloc(RefCell::default()).map_err(refused)?;
        Ok(Self {
            block: None,
            numbers: scope.keep(numbers),
            copy: Vec::new(),
        })
    }

    /// Reads the `Vec` back, and then grows or cuts it.
    pub fn resize(&mut self, scope: Scope<'_>, rng: &mut Rng) -> Checked {
        let mut numbers = scope.get(&self.numbers).borrow_mut();
        require!(
            numbers.iter().map(|number| &**number).eq(&self.copy),
            Reachability,
            "a `Vec` of {} objects has changed",
            self.copy.len()
        );
        Verified::Containers.add(1);
        let length = rng.usize(self.copy.len() / 2..=LONGEST_VEC.min(self.copy.len() * 3 + 200));
        self.copy.resize_with(length, || rng.u64(..));
        numbers.truncate(length);
        for &number in &self.copy[numbers.len()..] {
            numbers.push(scope.mutator().alloc(number).map_err(refused)?);
        }
        if rng.u8(..4) == 0 {
            numbers.shrink_to_fit();
        }
        Did::Resizes.add(1);
        Ok(())
    }

    /// Reads the block back, if there is one, and lets it go.
    pub fn drop_block(&mut self, scope: Scope<'_>) -> Checked {
        if let Some(Block { bytes, mark }) = self.block.take() {
            check_block(&scope.take(bytes), mark)?;
            Verified::Objects.add(1);
        }
        Ok(())
    }

    pub fn make_block(&mut self, scope: Scope<'_>, size: usize, mark: u8) -> Checked {
        let mut bytes = scope.mutator().alloc_bytes(size).map_err(refused)?;
        check_block(&bytes, 0)?;
        bytes
            .iter_mut()
            .step_by(STRIDE)
            .for_each(|byte| *byte = mark);
        let bytes = scope.keep(bytes);
        self.block = Some(Block { bytes, mark });
        Did::LargeObjects.add(1);
        IsolatesDid::HugeObjects.add((size > HUGE_BYTES).into());
        Ok(())
    }
}

fn check_block(bytes: &[u8], mark: u8) -> Checked {
    require!(
        bytes.iter().step_by(STRIDE).all(|&byte| byte == mark),
        Reachability,
        "a block of {} bytes does not read as {mark} throughout",
        bytes.len()
    );
    Ok(())
}
