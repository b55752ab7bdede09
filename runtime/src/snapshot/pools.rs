//! The pools' part of a snapshot.

use reprieve_gc::inspect::group;
use reprieve_pool::{Part, Registry};

use crate::Tracer;

/// Shows each pool to a tracer that is recording.
pub(crate) fn record_pools(pools: &Registry<Tracer>, tracer: &mut Tracer) {
    // SAFETY: a tracer exists only while the world is stopped, when no pool operation is under way.
    group(tracer, &"(Pools)", |tracer| unsafe {
        pools.survey(tracer, enclose)
    });
}

fn enclose(tracer: &mut Tracer, part: Part<'_>, show: &mut dyn FnMut(&mut Tracer)) {
    match part {
        Part::Pool(None) => group(tracer, &"Pool", show),
        Part::Pool(Some(name)) => group(tracer, &format_args!("Pool \"{name}\""), show),
        Part::Primary => group(tracer, &"(primary)", show),
        Part::Victim(age) => group(tracer, &format_args!("(victim {age})"), show),
        Part::Floor => group(tracer, &"(floor)", show),
        _ => show(tracer),
    }
}
