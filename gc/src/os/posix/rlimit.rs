//! The limits that `ulimit` sets.

/// What `ulimit` can bound.
#[derive(Clone, Copy)]
pub(super) enum Resource {
    /// `ulimit -d`
    Data,
    /// `ulimit -v`
    AddressSpace,
}

/// The bytes of `resource` that the process may have, if they are bounded.
pub(super) fn soft_limit(resource: Resource) -> Option<usize> {
    let resource = match resource {
        Resource::Data => libc::RLIMIT_DATA,
        Resource::AddressSpace => libc::RLIMIT_AS,
    };
    let mut limit = libc::rlimit {
        rlim_cur: libc::RLIM_INFINITY,
        rlim_max: libc::RLIM_INFINITY,
    };
    // SAFETY: `limit` is valid to write. On failure it stays infinite.
    unsafe { libc::getrlimit(resource, &raw mut limit) };
    (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as usize)
}
