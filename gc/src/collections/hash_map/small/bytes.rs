//! Tests of all the bytes of a word at once. Bit `i` of a result is for byte `i`, from the least significant.
//!
//! Arithmetic needs three constants of 64 bits. On x86-64 they take registers from the look-up in a
//! large table, which is inlined beside it, so SSE2 is used there.

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
pub(super) use self::arithmetic::{equal_to, with_high_bit};
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
pub(super) use self::sse2::{equal_to, with_high_bit};

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod sse2 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8};

    #[inline]
    pub(crate) fn with_high_bit(word: u64) -> u32 {
        // SAFETY: this module is compiled only for targets with SSE2.
        unsafe { _mm_movemask_epi8(_mm_cvtsi64_si128(word as i64)) as u32 }
    }

    #[inline]
    pub(crate) fn equal_to(word: u64, byte: u8) -> u32 {
        // SAFETY: this module is compiled only for targets with SSE2.
        unsafe {
            let equal = _mm_cmpeq_epi8(_mm_cvtsi64_si128(word as i64), _mm_set1_epi8(byte as i8));
            _mm_movemask_epi8(equal) as u32 & 0xff
        }
    }
}

#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
mod arithmetic {
    const ONES: u64 = 0x0101_0101_0101_0101;

    #[inline]
    pub(crate) fn with_high_bit(word: u64) -> u32 {
        // The product has bit `8 × i + 7` at `56 + i`, and no two of its terms meet.
        ((word & (0x80 * ONES)).wrapping_mul(0x0002_0408_1020_4081) >> 56) as u32
    }

    #[inline]
    pub(crate) fn equal_to(word: u64, byte: u8) -> u32 {
        let difference = word ^ (u64::from(byte) * ONES);
        // The sum carries into a byte's high bit if any of its other bits is set.
        let carries = (difference & (0x7f * ONES)) + 0x7f * ONES;
        with_high_bit(!(carries | difference))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_agree_with_a_loop_over_the_bytes() {
        let mut rng = fastrand::Rng::with_seed(1);
        for byte in (0..=u8::MAX).cycle().take(20_000) {
            let bytes: [u8; 8] =
                std::array::from_fn(|_| byte ^ [0, 0, 1, 0x80, rng.u8(..)][rng.usize(..5)]);
            let word = u64::from_le_bytes(bytes);
            let equal = (0..8).map(|i| u32::from(bytes[i] == byte) << i).sum();
            let high = (0..8).map(|i| u32::from(bytes[i] >> 7) << i).sum();
            assert_eq!(
                [equal_to(word, byte), arithmetic::equal_to(word, byte)],
                [equal; 2]
            );
            assert_eq!(
                [with_high_bit(word), arithmetic::with_high_bit(word)],
                [high; 2]
            );
        }
    }
}
