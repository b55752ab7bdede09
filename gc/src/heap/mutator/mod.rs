//! A thread's access to the heap: allocation, roots, charges and safepoints.

pub(crate) mod alloc;
pub(crate) mod charge;
mod charging_allocator;
mod reserve;
pub(crate) mod root;
mod safepoint;

use std::ptr::NonNull;
use std::rc::Rc;

use super::accounts::Accounts;
use super::allocator::LocalHandle;
use super::collector::Collector;
use super::error::AttachError;
use super::isolate::Isolate;
use super::shared::Heap;
use super::shared::attachment::{self, Attachment};
use crate::object::poll::PollFlag;
use crate::os;

/// A thread's access to the heap. No collection runs while it is borrowed shared.
///
/// `reprieve::Mutator` dereferences to this, and documents the methods that may collect.
pub struct Mutator {
    pub(crate) local: LocalHandle,
    poll: NonNull<PollFlag>,
    pub(crate) home: Home,
}

/// The heap that a mutator is for.
pub(crate) enum Home {
    Shared(Rc<Attachment>),
    /// It has this one mutator, and closes with it.
    Isolate(Rc<Isolate>),
}

impl Heap {
    /// Gives this thread its mutator.
    ///
    /// # Errors
    ///
    /// Fails if the thread has one, or in a forked child.
    pub fn attach(&'static self) -> Result<Mutator, AttachError> {
        if attachment::with_own(|own| own.mutators.get() > 0) == Some(true)
            && !os::is_forked_child()
        {
            return Err(AttachError::AlreadyAttached);
        }
        Attachment::activate_own(self).map(Mutator::new)
    }
}

impl Mutator {
    /// The attachment counts it as active already.
    #[inline]
    fn new(attachment: Rc<Attachment>) -> Self {
        attachment.mutators.set(attachment.mutators.get() + 1);
        let (local, poll) = (attachment.local, NonNull::from(&*attachment.poll));
        Self {
            local,
            poll,
            home: Home::Shared(attachment),
        }
    }

    pub(super) fn owning(isolate: Rc<Isolate>) -> Self {
        Self {
            local: isolate.local,
            poll: NonNull::from(&*isolate.poll),
            home: Home::Isolate(isolate),
        }
    }

    #[inline]
    pub(crate) fn collector(&self) -> &Collector {
        match &self.home {
            Home::Shared(attachment) => &attachment.heap.collector,
            Home::Isolate(isolate) => &isolate.collector,
        }
    }

    fn accounts(&self) -> &Accounts {
        &self.local.budget.accounts
    }

    /// One more mutator for this thread. If it had none, it stays attached afterwards.
    #[inline(always)]
    pub(super) fn share(heap: &'static Heap) -> Result<Self, AttachError> {
        let attachment = Attachment::activate_own(heap)?;
        if Rc::strong_count(&attachment) == 1 {
            attachment.keep();
        }
        Ok(Self::new(attachment))
    }

    /// One more mutator for this thread, if it has an active one.
    #[inline]
    pub(super) fn share_active() -> Option<Self> {
        attachment::with_own(|own| own.active() > 0).filter(|&is_active| is_active)?;
        Attachment::own()
            .inspect(|own| own.activate())
            .map(Self::new)
    }
}

impl Drop for Mutator {
    #[inline]
    fn drop(&mut self) {
        let Home::Shared(attachment) = &self.home else {
            return;
        };
        attachment.mutators.set(attachment.mutators.get() - 1);
        // The last share detaches the thread while it is still running.
        if Rc::strong_count(attachment) > 1 {
            attachment.deactivate();
        }
    }
}

impl std::fmt::Debug for Mutator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mutator").finish_non_exhaustive()
    }
}
