//! How a pool under test is set up.

use fastrand::Rng;
use reprieve::Retention;

#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    pub retention: Retention,
    pub floor: usize,
    pub max_items: Option<usize>,
    pub max_weight: Option<usize>,
    pub screening: Screening,
    pub supply: Supply,
}

/// What a put does to an item before the caps are looked at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Screening {
    #[default]
    Nothing,
    AdmitAndReset,
}

/// Where new items come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Supply {
    #[default]
    Constructor,
    /// The constructor always fails, so threads bring items of their own.
    Callers,
}

impl Settings {
    /// About one pool in three has no rule at all, and so takes the runtime's plain path.
    pub fn random(rng: &mut Rng) -> Self {
        let generations = Retention::Generations(rng.u8(..6));
        let retentions = [Retention::Clear, Retention::Victim, generations];
        Self {
            retention: retentions[rng.usize(..retentions.len())],
            floor: if rng.u8(..3) == 0 {
                rng.usize(1..12)
            } else {
                0
            },
            max_items: (rng.u8(..4) == 0).then(|| rng.usize(..24)),
            max_weight: (rng.u8(..4) == 0).then(|| rng.usize(..100)),
            screening: match rng.u8(..3) {
                0 => Screening::AdmitAndReset,
                _ => Screening::Nothing,
            },
            supply: match rng.u8(..6) {
                0 => Supply::Callers,
                _ => Supply::Constructor,
            },
        }
    }

    /// How many collections an idle item survives.
    pub(super) fn reprieves(&self) -> u64 {
        match self.retention {
            Retention::Clear => 0,
            Retention::Generations(count) => count.into(),
            _ => 1,
        }
    }

    pub(super) fn has_cap(&self) -> bool {
        self.max_items.or(self.max_weight).is_some()
    }

    /// Whether items of these weights are too much for a cap.
    pub(super) fn is_passed_by(&self, weights: impl Iterator<Item = usize> + Clone) -> bool {
        let too_many = |most| weights.clone().count() > most;
        let too_heavy = |most| weights.clone().sum::<usize>() > most;
        self.max_items.is_some_and(too_many) || self.max_weight.is_some_and(too_heavy)
    }
}
