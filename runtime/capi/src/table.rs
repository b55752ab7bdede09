//! Values that C refers to by token, so that a stale or misplaced reference is an error and not a crash.
//!
//! A token is the index of a slot, and above it a stamp that the slot has while it holds that value. Each
//! table counts its stamps from a random start, so that no other table's tokens are likely to fit it.

use std::hash::{BuildHasher, RandomState};
use std::ptr;

const INDEX_BITS: u32 = 28;
const INDICES: usize = 1 << INDEX_BITS;
/// It keeps a token from being null, or the address of anything that another language's collector manages.
const TOP_BIT: usize = 1 << (usize::BITS - 1);

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Token(usize);

impl Token {
    pub(crate) fn from_c<T>(pointer: *mut T) -> Self {
        Self(pointer.addr())
    }

    pub(crate) fn to_c<T>(self) -> *mut T {
        ptr::without_provenance_mut(self.0)
    }

    fn index(self) -> usize {
        self.0 % INDICES
    }
}

enum Slot<T> {
    Used(Token, T),
    Free { next: Option<u32> },
}

pub(crate) struct Table<T> {
    slots: Vec<Slot<T>>,
    first_free: Option<u32>,
    stamp: usize,
    len: usize,
}

impl<T> Table<T> {
    pub(crate) fn new() -> Self {
        Self {
            slots: Vec::new(),
            first_free: None,
            stamp: RandomState::new().hash_one(()) as usize,
            len: 0,
        }
    }

    /// Fails if the system refuses the memory, or every index is in use.
    pub(crate) fn insert(&mut self, value: T) -> Option<Token> {
        let index = self
            .first_free
            .map_or(self.slots.len(), |index| index as usize);
        self.stamp = self.stamp.wrapping_add(1);
        let token = Token(TOP_BIT | self.stamp << INDEX_BITS | index);
        if let Some(&Slot::Free { next }) = self.slots.get(index) {
            (self.slots[index], self.first_free) = (Slot::Used(token, value), next);
        } else {
            self.slots
                .try_reserve(1)
                .ok()
                .filter(|()| index < INDICES)?;
            self.slots.push(Slot::Used(token, value));
        }
        self.len += 1;
        Some(token)
    }

    #[inline]
    pub(crate) fn get(&self, token: Token) -> Option<&T> {
        match self.slots.get(token.index())? {
            Slot::Used(own, value) if *own == token => Some(value),
            _ => None,
        }
    }

    pub(crate) fn remove(&mut self, token: Token) -> Option<T> {
        self.get(token)?;
        let next = self.first_free.replace(token.index() as u32);
        self.len -= 1;
        match std::mem::replace(&mut self.slots[token.index()], Slot::Free { next }) {
            Slot::Used(_, value) => Some(value),
            Slot::Free { .. } => None,
        }
    }

    pub(crate) fn values(&mut self) -> impl Iterator<Item = &mut T> {
        self.slots.iter_mut().filter_map(|slot| match slot {
            Slot::Used(_, value) => Some(value),
            Slot::Free { .. } => None,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// What the slots take.
    pub(crate) fn bytes(&self) -> usize {
        self.slots.capacity() * size_of::<Slot<T>>()
    }
}
