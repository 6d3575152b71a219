//! The DP bus, with its noise.

use super::random::Random;
use dpgate_sim::rig::Rig;

/// What goes wrong with a request.
pub(super) enum Trouble {
    /// These bytes come before it.
    Preceded(Vec<u8>),
    /// These bytes come instead.
    Damaged(Vec<u8>),
    ReplyLost,
}

#[derive(Default)]
pub(super) struct Bus {
    /// One request in this many has trouble; 0 for none.
    pub(super) odds: u64,
    /// What has been on the bus since its last good frame.
    noise: Vec<u8>,
}

impl Bus {
    pub(super) fn trouble(&self, request: &[u8], random: &mut Random) -> Option<Trouble> {
        if self.odds == 0 || !random.one_in(self.odds) {
            return None;
        }
        let at = random.within(0..request.len() as u64 - 1) as usize;
        Some(match random.within(0..4) {
            0 => Trouble::Preceded(random.bytes(12, &[0x00, 0x10, 0x68, 0xA2, 0xDC, 0xE5, 0xFF])),
            1 => Trouble::Damaged(request[..at].to_vec()),
            2 => {
                let mut flipped = request.to_vec();
                flipped[at] ^= 1 << random.within(0..8);
                Trouble::Damaged(flipped)
            }
            _ => Trouble::ReplyLost,
        })
    }

    /// Sends bytes, and returns the reply.
    ///
    /// FDL's checksum has eight bits, so noise and what follows it make a good frame now and then.
    /// No slave could tell, and so the bus keeps such bytes apart.
    pub(super) fn put(&mut self, rig: &mut Rig, bytes: &[u8], is_noise: bool) -> Vec<u8> {
        let before = self.noise.len();
        if before > 0 || is_noise {
            self.noise.extend(bytes);
            // One that ends together with a whole frame must lose to it.
            let ends = before + 1..self.noise.len() + usize::from(is_noise || frame_len(bytes).is_none());
            let makes_frame =
                |start| frame_len(&self.noise[start..]).is_some_and(|len| ends.contains(&(start + len)));
            if (0..before).any(makes_frame) {
                rig.send(&[0; 256]);
            }
            if !is_noise {
                self.noise.clear();
            }
        }
        rig.send(bytes)
    }
}

/// The length of the frame that these bytes begin with, if its checksum is right.
fn frame_len(bytes: &[u8]) -> Option<usize> {
    let (head, body) = match *bytes {
        [0x10, ..] => (1, 3),
        [0xA2, ..] => (1, 11),
        [0x68, len, ..] => (4, usize::from(len)),
        _ => return None,
    };
    let sum = bytes.get(head..head + body)?.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
    bytes[head + body..].starts_with(&[sum, 0x16]).then_some(head + body + 2)
}
