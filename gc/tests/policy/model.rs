//! A heap that is only numbers. It keeps its own account of what is really held, beside the pacer's.

use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::policy::*;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;
const SLICE: usize = 64 * KIB;
const MUTATORS: usize = 3;

pub fn pacing(limit: usize) -> Pacing {
    Pacing {
        limit,
        is_strict: true,
        min_heap: 8 * MIB,
        growth_percent: 100,
        automatic: true,
        ..Pacing::default()
    }
}

/// What one request does, with so many bytes.
#[derive(Clone, Copy, Debug)]
pub enum Load {
    Garbage(usize),
    /// It keeps them, as the host or in the model's one sandbox.
    Keep(usize),
    Hoard(usize),
    /// A small object grows by them, and dies.
    Growth(usize),
    PassingCharge(usize),
    /// An object that holds the charge dies.
    DeadCharge(usize),
    Reservation(usize),
    /// A weak table that does not outlast the request.
    WeakTable(usize),
    /// They stay in a pool until its second collection.
    Pool(usize),
    /// Garbage that survives one collection in a finalization queue.
    Finalized(usize),
    /// Garbage in the model's one sandbox, or in a new one.
    Tenant(usize),
    NewTenant(usize),
}

impl Load {
    /// A load that keeps nothing.
    pub fn passing(rng: &mut Rng) -> Self {
        let kinds = [
            Self::Garbage,
            Self::Growth,
            Self::PassingCharge,
            Self::DeadCharge,
            Self::Reservation,
            Self::WeakTable,
            Self::Pool,
            Self::Finalized,
            Self::Tenant,
            Self::NewTenant,
        ];
        rng.choice(kinds).unwrap()(size(rng))
    }

    pub fn any(rng: &mut Rng) -> Self {
        match rng.u8(..4) {
            0 => Self::Keep(size(rng)),
            1 => Self::Hoard(size(rng)),
            _ => Self::passing(rng),
        }
    }
}

/// From 64 bytes to 2 MiB, evenly on a logarithmic scale.
fn size(rng: &mut Rng) -> usize {
    let log = rng.u32(6..21);
    rng.usize(1 << log..2 << log)
}

/// What is really there, in bytes.
#[derive(Default)]
struct Held {
    host: usize,
    tenant: usize,
    /// What the last collection found, less what it excused, and the objects since.
    counted: usize,
    new: usize,
    dead_charges: usize,
    grown_garbage: usize,
    pooled: [usize; 2],
    to_finalize: usize,
}

pub struct Heap {
    pacing: Pacing,
    pub pacer: Pacer,
    watch: Watch,
    shares: [Share; MUTATORS],
    mutator: usize,
    pub tenant: Quota,
    gone: Vec<Quota>,
    held: Held,
    is_requested: bool,
    pub now: Instant,
    pub paused: Duration,
    pub collections: u64,
    pub refusals: usize,
    /// All that collections have marked, and all that was allocated, charged or grown.
    pub marked: usize,
    pub made: usize,
}

impl Heap {
    pub fn new(pacing: Pacing, live: usize) -> Self {
        let mut pacer = Pacer::new(pacing);
        let mut this = Self {
            pacing,
            tenant: Quota {
                payer: pacer.open_account(),
                bytes: 2 * MIB,
            },
            pacer,
            watch: Watch::new(Outside([0; 2]), so_far(0, 0)),
            shares: Default::default(),
            mutator: 0,
            gone: Vec::new(),
            held: Held {
                host: live,
                ..Held::default()
            },
            is_requested: false,
            now: Instant::now(),
            paused: Duration::ZERO,
            collections: 0,
            refusals: 0,
            marked: 0,
            made: 0,
        };
        this.collect();
        this
    }

    /// What counts against the limit, by the model's own account.
    fn used(&self) -> usize {
        let shares = self.shares.iter().map(|share| share.slice + share.reserved);
        self.held.counted + self.held.new + self.held.dead_charges + shares.sum::<usize>()
    }

    /// Asks as a mutator does, and checks the answer against the model's own account.
    pub fn ask(
        &mut self,
        quota: Option<Quota>,
        purpose: Purpose,
        bytes: usize,
    ) -> Result<(), Refusal> {
        let (used, share) = (self.used(), &mut self.shares[self.mutator]);
        let fits = used - share.slice - share.reserved + bytes <= self.pacing.limit;
        let granted = match share
            .slice
            .checked_sub(bytes)
            .filter(|_| purpose == Purpose::Object)
        {
            Some(left) => {
                share.slice = left;
                Ok(())
            }
            None => self.pacer.grant(share, quota, (purpose, bytes), SLICE),
        };
        match (granted, purpose) {
            (Err(refusal), _) => {
                assert!(
                    refusal.bound != Bound::Limit || !fits,
                    "{refusal:?} with {used} in use"
                );
                self.refusals += 1;
                if !refusal.is_hopeless() && self.pacer.rest_for(refusal, self.now).is_zero() {
                    self.pacer.ask_for(refusal);
                    self.is_requested = true;
                }
                return granted;
            }
            (Ok(()), Purpose::Object) => self.held.new += bytes,
            (Ok(()), Purpose::Charge(_)) => self.held.dead_charges += bytes,
            (Ok(()), Purpose::Reservation(_)) => {}
        }
        assert!(
            self.used() <= self.pacing.limit,
            "{} are in use",
            self.used()
        );
        granted
    }

    /// Allocates in pieces, each of which a sandbox's quota allows, and returns how much it got.
    fn allocate(&mut self, quota: Option<Quota>, bytes: usize) -> usize {
        // A slice is of one sandbox, or of none.
        self.pacer
            .withdraw_slice(&mut self.shares[self.mutator], None);
        let pieces = (0..bytes)
            .step_by(SLICE)
            .map(|done| SLICE.min(bytes - done));
        let got = pieces
            .take_while(|&piece| self.ask(quota, Purpose::Object, piece).is_ok())
            .sum();
        if quota.is_some() {
            self.pacer.withdraw(&mut self.shares[self.mutator], quota);
        }
        self.made += got;
        got
    }

    fn grow(&mut self, bytes: usize) {
        self.pacer.note_storage(None, bytes);
        self.made += bytes;
    }

    /// Serves one request on the next mutator, and passes a safepoint.
    pub fn serve(&mut self, load: Load) {
        self.mutator = (self.mutator + 1) % MUTATORS;
        match load {
            Load::Garbage(bytes) => _ = self.allocate(None, bytes),
            Load::Keep(bytes) => self.held.host += self.allocate(None, bytes),
            Load::Hoard(bytes) => self.held.tenant += self.allocate(Some(self.tenant), bytes),
            Load::Growth(bytes) => {
                self.allocate(None, 32);
                self.held.grown_garbage += bytes;
                self.made += bytes;
            }
            Load::PassingCharge(bytes) => {
                if self.ask(None, Purpose::Charge(Payer::HOST), bytes).is_ok() {
                    self.pacer.release_charge(Payer::HOST, bytes);
                    self.held.dead_charges -= bytes;
                }
            }
            Load::DeadCharge(bytes) => {
                self.made += self
                    .ask(None, Purpose::Charge(Payer::HOST), bytes)
                    .map_or(0, |()| bytes);
            }
            Load::Reservation(bytes) => {
                _ = self.ask(None, Purpose::Reservation(8 * bytes), 8 * bytes)
            }
            Load::WeakTable(bytes) => self.grow(bytes),
            Load::Pool(bytes) => {
                self.grow(bytes);
                self.held.pooled[0] += bytes;
            }
            Load::Finalized(bytes) => self.held.to_finalize += self.allocate(None, bytes),
            Load::Tenant(bytes) => _ = self.allocate(Some(self.tenant), bytes),
            Load::NewTenant(bytes) => {
                let quota = Quota {
                    payer: self.pacer.open_account(),
                    bytes: SLICE,
                };
                self.gone.push(quota);
                self.allocate(Some(quota), bytes);
            }
        }
        self.now += Duration::from_micros(10);
        self.look();
        if self.is_requested || self.pacer.is_due() {
            self.collect();
        }
    }

    /// The process, with an allocator that gives freed memory back at once.
    fn outside(&self) -> Outside {
        Outside([
            (self.held.grown_garbage + self.held.pooled[0] + self.held.pooled[1]) as isize,
            0,
        ])
    }

    fn look(&mut self) {
        if let Advice::Collect = self.watch.read(self.outside(), self.pacer.tolerance()) {
            self.pacer.suspect_growth();
            self.is_requested = true;
        }
    }

    pub fn collect(&mut self) {
        let held = &mut self.held;
        held.pooled = [0, held.pooled[0]];
        let survey = Survey {
            objects: held.host + held.tenant + held.to_finalize,
            weight: Weight {
                roots: held.pooled[1],
                ..Weight::default()
            },
            passing: std::mem::take(&mut held.to_finalize),
            grown_garbage: held.grown_garbage * usize::from(self.pacer.examines_the_dead()),
            ..Survey::default()
        };
        let excess = held.tenant.saturating_sub(self.tenant.bytes);
        let excused = excess.min((self.pacing.limit / 3 * 2).max(32 * MIB));
        let roots = if self.pacing.is_strict {
            held.pooled[1]
        } else {
            0
        };
        (held.counted, held.new) = (survey.objects + roots - excused, 0);

        let unspent = std::mem::take(&mut self.shares)
            .iter()
            .map(|share| share.slice)
            .sum();
        let bill = Bill {
            weight: Weight {
                cells: held.tenant,
                ..Weight::default()
            },
            passing: 0,
        };
        let bills = self.gone.iter().map(|&quota| (quota, Bill::default()));
        let spending = Spending {
            unspent,
            ..Spending::default()
        };
        let plan = self
            .pacer
            .restart(survey, spending, bills.chain([(self.tenant, bill)]));
        assert!(
            self.gone
                .drain(..)
                .all(|quota| self.pacer.close_account(quota.payer))
        );

        // A pause takes a nanosecond for each byte that it marks.
        let marked = survey.objects + survey.weight.roots;
        let pause = Duration::from_nanos(marked as u64);
        (self.now, self.paused) = (self.now + pause, self.paused + pause);
        (self.marked, self.is_requested) = (self.marked + marked, false);
        let done = self.collections;
        self.watch.follow(
            self.outside(),
            so_far(done + 1, done),
            self.pacer.take_grown(),
        );

        self.pacer
            .release_charge(Payer::HOST, std::mem::take(&mut self.held.dead_charges));
        self.held.grown_garbage = 0;
        self.pacer.finish(plan, pause, self.now);
        self.collections += 1;
        self.watch
            .follow(self.outside(), so_far(done + 1, done + 1), 0);
    }
}

pub fn so_far(paused: u64, finished: u64) -> Collections {
    Collections {
        paused: Cycle(paused),
        finished: Cycle(finished),
        is_requested: false,
    }
}
