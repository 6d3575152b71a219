//! Guarantee 1: a stop arrives.

use super::event::{Attempt, Event, Fate, Scene, Verdict};
use crate::faults::Time;
use crate::faults::manual::{Deed, HD1_MODE, Words, profidrive};
use crate::faults::plant::Card;

/// The HD1's pre-excitation and DC brake, virtual inputs and virtual outputs.
const HD1_SWITCHES: [(u16, u16); 3] = [(HD1_MODE, 0x30), (0x200A, 0xFFFF), (0x200B, 0xFFFF)];

struct Owed {
    deed: Deed,
    since: Time,
}

#[derive(Default)]
pub(super) struct StopArrives {
    owed: Vec<Owed>,
    /// A run command is on its way to the drive.
    is_starting: bool,
    /// For each kind of stop that the drive turns down: when it first did, and when last.
    turned_down: Vec<(Deed, Time, Time)>,
    /// Since when the drive has taken none of the writes that it was sent.
    failing_since: Option<Time>,
    /// Which of the HD1's switches this gateway has written.
    switched: [bool; 3],
    /// The fair time from which they are to be released.
    release_since: Option<Time>,
}

impl StopArrives {
    pub(super) fn is_owed(&self) -> bool {
        !self.owed.is_empty()
    }

    pub(super) fn see(&mut self, event: Event<'_>, scene: &Scene<'_>) -> Verdict {
        match event {
            Event::Outputs { words, before } if before != Some(words) => {
                self.release_since = None;
                self.take_outputs(words, before, scene);
            }
            Event::Loss { owes_stop: true, .. } => {
                self.owe(Deed::Stop, scene);
                self.release_since.get_or_insert(scene.fair);
            }
            // Whatever the lost commands were, the motor is stopped.
            Event::Overrun => self.owed.iter_mut().for_each(|owed| owed.deed = Deed::Stop),
            Event::Sent(attempt) => self.is_starting = scene.deed(attempt) == Deed::Run,
            Event::Served { attempt, .. } => {
                let verdict = self.judge(scene);
                self.take_request(attempt, scene);
                self.discharge(scene);
                if attempt.fate == Fate::Done && scene.deed(attempt).firmness() > 0 && self.owed.is_empty() {
                    self.turned_down.clear();
                }
                return verdict;
            }
            Event::Ended { .. } => self.is_starting = false,
            Event::Upset => self.discharge(scene),
            Event::Tick => {
                self.discharge(scene);
                return self.judge(scene).and(self.judge_release(scene));
            }
            _ => {}
        }
        Ok(())
    }

    fn take_outputs(&mut self, words: &Words, before: Option<&Words>, scene: &Scene<'_>) {
        let station = scene.station;
        if station.card == Card::Profidrive {
            let control = words.pzd[0];
            if before.is_none_or(|before| before.pzd[0] != control) && !profidrive::says_run(control) {
                let coasts = control & profidrive::NO_OFF2 == 0 && station.family.can_coast();
                self.owe(if coasts { Deed::Coast } else { Deed::Stop }, scene);
            }
            return;
        }
        let old = before.map(|before| station.wishes(before)).unwrap_or_default();
        for wish in station.wishes(words).into_iter().flatten().filter(|&wish| !old.contains(&Some(wish))) {
            let deed = station.family.deed(wish);
            if matches!(deed, Deed::Stop | Deed::Coast | Deed::Trip | Deed::EndJog) {
                self.owe(deed, scene);
            }
        }
    }

    fn owe(&mut self, deed: Deed, scene: &Scene<'_>) {
        if self.owed.iter().all(|owed| owed.deed != deed) {
            self.owed.push(Owed { deed, since: scene.clock.now });
            self.discharge(scene);
        }
    }

    fn take_request(&mut self, attempt: &Attempt, scene: &Scene<'_>) {
        self.is_starting = false;
        let deed = scene.deed(attempt);
        let now = scene.clock.now;
        if attempt.write.is_some() {
            self.failing_since = (attempt.fate != Fate::Done).then(|| self.failing_since.unwrap_or(now));
        }
        if attempt.fate == Fate::Done {
            self.turned_down.retain(|&(kind, _, last)| kind != deed && (last > 0 || deed.firmness() == 0));
            for (switched, (register, _)) in self.switched.iter_mut().zip(HD1_SWITCHES) {
                *switched |= attempt.write.is_some() && attempt.register == register;
            }
        } else if deed.firmness() > 0 {
            let known = self.turned_down.iter().position(|&(kind, ..)| kind == deed);
            let known = known.map(|index| self.turned_down.swap_remove(index));
            let away_since =
                scene.reach.absent_since.into_iter().chain(self.failing_since).fold(now, Time::min);
            let (_, first, last) = known.unwrap_or((deed, away_since, 0));
            // A drive that cannot hear prolongs its absence, but says nothing about this kind of stop.
            self.turned_down.push((deed, first, if scene.reach.cannot_hear(now) { last } else { now }));
        }
    }

    /// A stop has arrived when the motor does what it asks, and no run command is about to undo that.
    fn discharge(&mut self, scene: &Scene<'_>) {
        let drive = scene.drive;
        let is_stopped = !drive.motor.commanded_to_run && !self.is_starting;
        // Of a drive that has just turned a firm stop down, the ordinary one is all that can be had.
        let is_in_vain = |deed| {
            let is_recent = |last| scene.clock.worked_since(last) <= scene.bounds.stop_after(0);
            self.turned_down.iter().any(|&(kind, _, last)| kind == deed && is_recent(last))
        };
        self.owed.retain(|owed| match owed.deed {
            deed if is_stopped && is_in_vain(deed) => false,
            Deed::Trip => drive.motor.fault.is_none(),
            Deed::Coast => !(is_stopped && (drive.is_coasting || drive.motor.hz == 0.0)),
            Deed::EndJog => !is_stopped && (drive.is_jogging || self.is_starting),
            _ => !is_stopped,
        });
    }

    fn judge(&self, scene: &Scene<'_>) -> Verdict {
        let Scene { clock, bounds, reach, .. } = scene;
        for &Owed { deed, since } in &self.owed {
            // A drive is out of reach for a stop that it turns down, and for any that is no firmer.
            let turned_down = self.turned_down.iter().filter(|(kind, ..)| kind.firmness() >= deed.firmness());
            // One that has long turned any stop down has been away for that long.
            let absence = self.turned_down.iter().map(|&(_, first, _)| clock.now - first).max().unwrap_or(0);
            let absences = turned_down.map(|&(.., last)| (last, absence));
            let mut absences = absences.chain([(reach.returned_at, reach.absence.max(absence))]);
            let is_late = clock.worked_since(since) > bounds.stop()
                && !reach.is_out(clock.now)
                && absences.all(|(end, length)| clock.worked_since(end) > bounds.stop_after(length));
            let clause = match deed {
                Deed::Trip => "a trip arrives",
                Deed::Coast => "the firmest stop arrives",
                _ if reach.returned_at + bounds.stop_after(reach.absence) < since + bounds.stop() => {
                    "a drive that can hear gets its stop"
                }
                _ => "a drive that returns gets its stop",
            };
            require!(
                !is_late,
                clause,
                "{deed:?} owed since {since} µs; back at {} µs after {} µs; a round is {} µs",
                reach.returned_at,
                reach.absence,
                bounds.round
            );
        }
        Ok(())
    }

    fn judge_release(&self, scene: &Scene<'_>) -> Verdict {
        let is_due = self.release_since.is_some_and(|since| scene.is_overdue(since)) && scene.is_calm();
        if is_due && scene.station.card == Card::Hd1 {
            for (switched, (register, bits)) in self.switched.into_iter().zip(HD1_SWITCHES) {
                let value = scene.drive.value(register).unwrap_or(0);
                require!(
                    !switched || value & bits == 0,
                    "the gateway's stop releases",
                    "{register:04X} is {value:04X}"
                );
            }
        }
        Ok(())
    }
}

impl Deed {
    /// 0 for what is no stop.
    fn firmness(self) -> u8 {
        match self {
            Self::EndJog | Self::Stop => 1,
            Self::Coast | Self::Trip => 2,
            _ => 0,
        }
    }
}
