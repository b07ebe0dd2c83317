//! Fields that are not read as numbers, but may be meant as numbers: `1/3`, `50%`, `$5`, `NA`, `1+2j`.
//!
//! A row or column of these is not set aside as a header or as labels unless something else says so.

/// What stands where a number is absent.
const ABSENT: [&str; 12] = ["na", "n/a", "n.a.", "<na>", "null", "none", "-", "–", "—", "−", "?", "."];
/// What spreadsheets write for it in several languages, beside the errors that end in `!` or `?`.
const NOT_AVAILABLE: [&str; 5] = ["#N/A", "#NA", "#NV", "#N/D", "#N/B"];
/// Words in expressions, in printed values and in prices. A longer word comes before one that it holds.
const WORDS: [&str; 19] = [
    "np.float64",
    "np.float32",
    "np.int64",
    "np.",
    "math.",
    "fraction",
    "decimal",
    "sqrt",
    "exp(",
    "log(",
    "ln(",
    "us$",
    "r$",
    "usd",
    "eur",
    "gbp",
    "chf",
    "kr",
    "zł",
];
const CURRENCIES: &str = "$€£¥₹₩₽¢";
const SIGNS: &str = " .,'’_+-*/^()%‰⁄×·÷√±~≈⁻";

pub(super) fn may_be_number(field: &str) -> bool {
    let lower = field.to_lowercase();
    let is_formula = lower.strip_prefix('=').is_some_and(|rest| rest.contains(char::is_alphanumeric));
    let is_hexadecimal = lower.strip_prefix("0x").is_some_and(|rest| u64::from_str_radix(rest, 16).is_ok());
    ABSENT.contains(&lower.as_str())
        || is_spreadsheet_error(field)
        || (field.len() > 2 && field.bytes().all(|byte| byte == b'#'))
        || is_formula
        || is_hexadecimal
        || is_expression(&lower)
}

/// Whether it is a share or a price, which often label the rows of a table.
pub(super) fn is_amount(field: &str) -> bool {
    !field.starts_with('=') && field.contains(|c| c == '%' || CURRENCIES.contains(c))
}

pub(super) fn is_spreadsheet_error(field: &str) -> bool {
    let is_exclaimed = field.starts_with('#') && field.ends_with(['!', '?']) && !field.contains(' ');
    is_exclaimed || NOT_AVAILABLE.contains(&field)
}

fn is_expression(lower: &str) -> bool {
    let plain = lower.replace(['–', '−'], "-").replace(char::is_whitespace, " ").replace("pi", "π");
    let bare =
        WORDS.iter().fold(plain, |text, word| text.replace(word, if word.ends_with('(') { "(" } else { "" }));
    let is_complex = bare.trim_end_matches(')').ends_with(['i', 'j']);
    let chars: Vec<char> = bare.chars().collect();
    let is_digit = |c: char| c.is_numeric() || "π∞".contains(c);
    let belongs = |(at, &c): (usize, &char)| {
        let follows_digit = at > 0 && (chars[at - 1].is_ascii_digit() || chars[at - 1] == '.');
        let next = chars.get(at + 1);
        match c {
            // An exponent, a product, or a suffix for a type, for thousands or for an imaginary part.
            'e' | 'd' | 'x' => {
                follows_digit && next.is_some_and(|next| next.is_ascii_digit() || "+-".contains(*next))
            }
            'i' | 'j' | 'f' | 'l' | 'k' => follows_digit && next.is_none_or(|&next| next == ')'),
            _ => is_digit(c) || SIGNS.contains(c) || CURRENCIES.contains(c),
        }
    };
    chars.iter().copied().any(is_digit)
        && chars.iter().enumerate().all(belongs)
        && (is_complex || !(is_range(&bare) || is_date_or_code(&bare)))
}

/// `0-9`, `$10 - $20`, `2026-01-01`, `65+`, `3..7` or `(0,10)`.
fn is_range(text: &str) -> bool {
    let joins = |(at, _): (usize, &str)| {
        let follows_value = text[..at].trim_end().ends_with(|c: char| c.is_numeric() || "%k€$".contains(c));
        follows_value && text[at..].contains(char::is_numeric)
    };
    let is_interval =
        text.starts_with('(') && text.split_once(',').is_some_and(|(_, high)| high.len() != "000)".len());
    text.match_indices('-').any(joins) || text.ends_with('+') || text.contains("..") || is_interval
}

/// `1/2/2026`, `2025/26`, `1.2.3`, `2026_01` or `1)`.
fn is_date_or_code(text: &str) -> bool {
    let are_whole = |parts: &[&str]| parts.iter().all(|part| part.parse::<u32>().is_ok());
    let is_year = |part: &&str| part.parse().is_ok_and(|year: u32| (1900..2100).contains(&year));
    let slashed: Vec<&str> = text.split('/').collect();
    let dotted: Vec<&str> = text.split('.').collect();
    let is_month =
        slashed.len() == 2 && slashed.iter().any(is_year) && slashed.iter().all(|part| part.len() > 1);
    (are_whole(&slashed) && (slashed.len() > 2 || is_month))
        || (are_whole(&dotted) && dotted.len() > 2)
        || text.split('_').skip(1).any(|group| group.len() < 3)
        || text.matches('(').count() != text.matches(')').count()
}
