//! What a root's box starts with: its place in a list, and whose root it is.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::common::{Common, ThreadList};
use super::list::{Link, RootList};
use super::sandboxes::Tenant;
use crate::heap::accounts::Accounts;
use crate::os;
use crate::trace::Tracer;

/// Where a root was made.
pub(crate) type Origin = &'static Location<'static>;

/// Every listed link is the start of one.
#[repr(C)]
pub(crate) struct Header {
    pub(crate) link: Link,
    pub(crate) holder: Holder,
}

/// Which list a root is in.
#[derive(Clone)]
pub(crate) enum Holder {
    /// That of the thread which made it.
    Thread(&'static ThreadList),
    Common(Arc<Common>),
    Last(Arc<Common>),
    Sandbox(Arc<Tenant>),
    /// One of the last three, with where the root was made. So only such a root needs room for that.
    Noted(Arc<(Holder, Origin)>),
}

impl Holder {
    pub(crate) fn list(&self) -> &RootList {
        match self {
            Self::Thread(own) => &own.list,
            Self::Common(common) => &common.list,
            Self::Last(common) => &common.last,
            Self::Sandbox(tenant) => &tenant.roots,
            Self::Noted(noted) => noted.0.list(),
        }
    }

    #[inline]
    fn common(&self) -> &Common {
        match self {
            Self::Thread(ThreadList { common, .. }) | Self::Common(common) | Self::Last(common) => {
                common
            }
            Self::Sandbox(tenant) => &tenant.joined().common,
            Self::Noted(noted) => noted.0.common(),
        }
    }

    #[inline]
    pub(crate) fn notes_origins(&self) -> bool {
        self.common().notes_origins.load(Relaxed)
    }

    /// As `Accounts::is_forked`. Such a heap never collects.
    #[inline]
    pub(crate) fn is_forked(&self) -> bool {
        let isolate = match self {
            Self::Thread(_) => None,
            other => other.common().isolate.as_deref(),
        };
        isolate.map_or_else(os::is_forked_child, Accounts::is_forked)
    }

    pub(crate) fn note_removal(&self) {
        if self.common().isolate.is_some() {
            self.common().has_changed.store(true, Relaxed);
        }
    }

    pub(crate) fn origin(&self) -> Option<Origin> {
        let Self::Noted(noted) = self else {
            return None;
        };
        Some(noted.1)
    }

    /// The same, but for a list that any thread may add to. No pause traces that one earlier.
    pub(crate) fn for_any_thread(self) -> Self {
        match self {
            Self::Thread(own) => Self::Common(own.common.clone()),
            other => other,
        }
    }

    /// The holder for a root that the caller makes.
    #[track_caller]
    pub(crate) fn for_caller(self) -> Self {
        match self {
            plain if !plain.notes_origins() => plain,
            Self::Noted(noted) => noted.0.clone().for_caller(),
            plain => Self::Noted(Arc::new((plain.for_any_thread(), Location::caller()))),
        }
    }
}

impl RootList {
    /// As `trace`, but has `enclose` trace each root.
    pub(crate) fn trace_with_origins(
        &self,
        tracer: &mut Tracer,
        enclose: impl Fn(&mut Tracer, Option<Origin>, &dyn Fn(&mut Tracer)),
    ) {
        // SAFETY: a listed link starts a live header, and the root's value is not lent out in a pause.
        self.for_each(tracer, |link, tracer| unsafe {
            let header = link.cast::<Header>().as_ref();
            enclose(tracer, header.holder.origin(), &|tracer| {
                (header.link.methods.trace)(link, tracer)
            });
        });
    }
}
