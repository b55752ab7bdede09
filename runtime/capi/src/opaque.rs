//! The types that C knows only by pointer.

/// A heap, with its own limit, collections, types, handles and pools.
pub struct reprieve_heap(());

/// A type of object in one heap. It lasts until that heap is closed.
pub struct reprieve_type(());

/// What a trace function or a roots function reports pointers to.
pub struct reprieve_tracer(());

/// A strong or a weak reference to an object, from anywhere.
///
/// A pointer to one is a token that its heap looks up, and not an address. So using it after it was
/// freed, or with another heap, fails with REPRIEVE_NOT_FOUND. Closing a heap frees its handles.
pub struct reprieve_handle(());

/// A cache of idle objects, which collections age.
///
/// A pointer to one is a token, as for a handle. Closing a heap closes its pools.
pub struct reprieve_pool(());
