//! Which names a program can write.

pub fn is_word_start(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

pub fn is_word_part(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '?' | '\u{300}'..='\u{36F}')
}

/// Whether a batch could spell `name` as a relation.
pub fn is_relation_name(name: &str) -> bool {
    let is_word =
        |part: &str| part.starts_with(|first| is_word_start(first) || first == '?') && part.chars().all(is_word_part);
    name.split('.').all(is_word)
}
