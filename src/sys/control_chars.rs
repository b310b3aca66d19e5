//! A fast search for control characters other than tab and newline. It is vectorised by hand,
//! because the compiler does not do that when it optimises for size.

/// The index of the first such control character in `text`.
pub(crate) fn first(text: &[u8]) -> Option<usize> {
    let (blocks, _) = text.as_chunks();
    let clean_blocks = blocks
        .iter()
        .position(|&block| has_control(block))
        .unwrap_or(blocks.len());
    (clean_blocks * size_of::<Block>()..text.len()).find(|&index| is_control(text[index]))
}

fn is_control(byte: u8) -> bool {
    byte < b' ' && byte != b'\t' && byte != b'\n'
}

#[cfg(target_arch = "x86_64")]
type Block = [u8; 16];

#[cfg(target_arch = "x86_64")]
fn has_control(block: Block) -> bool {
    use std::arch::x86_64::{
        __m128i, _mm_and_si128, _mm_cmpeq_epi8, _mm_movemask_epi8, _mm_or_si128,
    };
    // SAFETY: every x86-64 processor has SSE2, and any 16 bytes are a vector.
    unsafe {
        let vector = std::mem::transmute::<Block, __m128i>;
        let splat = |byte| vector([byte; 16]);
        let bytes = vector(block);
        let is_low = _mm_cmpeq_epi8(_mm_and_si128(bytes, splat(!0x1f)), splat(0));
        let is_tab_or_newline = _mm_or_si128(
            _mm_cmpeq_epi8(bytes, splat(b'\t')),
            _mm_cmpeq_epi8(bytes, splat(b'\n')),
        );
        _mm_movemask_epi8(is_low) != _mm_movemask_epi8(is_tab_or_newline)
    }
}

#[cfg(not(target_arch = "x86_64"))]
type Block = [u8; size_of::<usize>()];

#[cfg(not(target_arch = "x86_64"))]
use word_has_control as has_control;

#[cfg(any(test, not(target_arch = "x86_64")))]
fn word_has_control(bytes: [u8; size_of::<usize>()]) -> bool {
    let word = usize::from_ne_bytes(bytes);
    let splat = |byte: u8| usize::MAX / 0xff * usize::from(byte);
    // The top bit of each byte says whether its low seven bits reach `floor`.
    let reaches = |floor: u8| (word & splat(0x7f)) + splat(0x80 - floor);
    let is_allowed = word | reaches(b' ') | (reaches(b'\t') & !reaches(b'\n' + 1));
    !is_allowed & splat(0x80) != 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn first_finds_exactly_the_control_characters_at_every_offset() {
        let fillers = [b'\t', b'\n', b' ', 0x7f, 0xff];
        for (byte, filler) in (0..=u8::MAX).flat_map(|byte| fillers.map(|filler| (byte, filler))) {
            for index in 0..35 {
                let mut text = [filler; 35];
                text[index] = byte;
                assert_eq!(first(&text), is_control(byte).then_some(index), "{text:?}");
                for &word in text.as_chunks().0 {
                    assert_eq!(
                        word_has_control(word),
                        word.into_iter().any(is_control),
                        "{word:?}"
                    );
                }
            }
        }
    }
}
