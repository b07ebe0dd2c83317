use geodp_host::internal::{Decimal, Factor, Format, read_matrix};
use geodp_host::{Matrix, Result};

use crate::{Random, assert_refused, file, format, npy, savings, workload};

fn read(bytes: impl AsRef<[u8]>) -> Result<Matrix> {
    read_with(bytes, &Format::default())
}

fn read_with(bytes: impl AsRef<[u8]>, format: &Format) -> Result<Matrix> {
    read_matrix(file(bytes).path(), format)
}

fn matrix(rows: usize, entries: &[f64]) -> Matrix {
    Matrix::new(rows, entries.len() / rows, entries.to_vec()).unwrap()
}

#[test]
fn a_matrix_reads_the_same_however_it_was_saved() {
    for text in [
        "1.5,0,-2\n1234.25,1,3\n",
        "1.5;0;-2\n1234.25;1;3",
        "1,5;0;-2\n1.234,25;1;3\n",
        "1,5\t0\t-2\n1\u{a0}234,25\t1\t3\n",
        "  1.5   0 -2 \n\t1234.25 1\t3\n",
        "1,5 0 -2\n1234,25 1 3\n",
        "1.5 0\t-2\n1234.25 1\t3\n",
        "\"1.5\", \"0\" ,\"-2\"\n\"1,234.25\",1,3.0\n",
        "\n1.5, 0, -2,\n\n,,,\n1.23425e3, +1, 3,\n  \n",
        "sep=:\n1.5:0:-2\n1234.25:1:3\n",
        "# made by hand, 2 rows\n1.5,FALSE,-2\n# 9,9,9\n1234.25,True,3\n",
        "Café sales,,\nYear,2024\n,,\n1.5,0,-2\n1234.25,1,3\n",
        "Report for 2024\n1.5 0 -2\n1234.25 1 3\n",
        ",,,\n,1.5,0,-2\n,1234.25,1,3\n",
    ] {
        for bytes in savings(text) {
            let found = read(bytes).unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_eq!((found.rows, found.entries), (2, vec![1.5, 0.0, -2.0, 1234.25, 1.0, 3.0]), "{text:?}");
        }
    }
}

#[test]
fn a_header_and_a_label_column_become_labels() {
    for (text, rows, columns) in [
        ("query,a,b\nfirst,1,2\n\"é, too\",3,4\n", Some(["first", "é, too"]), Some(["a", "b"])),
        ("Title\n\na;b\n1;2\n3;4\n", None, Some(["a", "b"])),
        ("a,b,query\n1,2,x\n3,4,y\n", Some(["x", "y"]), Some(["a", "b"])),
        ("a,b,remark\n1,2,\n3,4,checked\n", None, Some(["a", "b"])),
        ("\tc 0\tc 1\nx\t1\t2\ny\t3\t4\n", Some(["x", "y"]), Some(["c 0", "c 1"])),
        ("x,1,2\n# of y,3,4\n", Some(["x", "# of y"]), None),
        ("q,a,b\n# of x,1,2\ny,3,4\n", Some(["# of x", "y"]), Some(["a", "b"])),
        (",0,1\n0,1,2\n1,3,4\n", Some(["0", "1"]), Some(["0", "1"])),
        ("\"\",\"V1\",\"V2\"\n\"1\",1,2\n\"2\",3,4\n", Some(["1", "2"]), Some(["V1", "V2"])),
        ("\"V1\" \"V2\"\n\"1\" 1 2\n\"2\" 3 4\n", Some(["1", "2"]), Some(["V1", "V2"])),
    ] {
        let found = read(text).unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(found.entries, [1.0, 2.0, 3.0, 4.0], "{text:?}");
        let owned = |labels: [&str; 2]| labels.map(String::from).to_vec();
        assert_eq!(
            (found.row_labels, found.column_labels),
            (rows.map(owned), columns.map(owned)),
            "{text:?}"
        );
    }
}

#[test]
fn a_slip_is_named_by_its_place_and_never_taken_for_a_label() {
    for (text, parts) in [
        ("1,2,3\n4,5\n6,7,8\n", &["line 2", "2 fields", "has 3"][..]),
        ("1,2\n3\n", &["line 2", "1 field"]),
        ("1,2\n\n3,NaN\n", &["line 3, column 2", "not a finite number"]),
        ("inf,2\n3,4\n", &["line 1, column 1", "not a finite number"]),
        ("1,1e999\n", &["column 2", "not a finite number"]),
        ("1,x,3\n4,5,6\n", &["line 1, column 2", "--header yes"]),
        ("l,2,3\n4,5,6\n", &["line 1, column 1", "--row-labels yes"]),
        ("#N/A,2\n4,5\n", &["line 1, column 1"]),
        ("1,,3\n4,5,6\n", &["line 1, column 2", "blank"]),
        (",2,3\n4,5,6\n", &["line 1, column 1", "blank"]),
        ("1,2,\n4,5,6\n7,8,9\n", &["line 1, column 3", "blank"]),
        ("1,2\n3,4\nTotal,6\n", &["line 3", "\"Total\""]),
        (",0,1\n0,1,1\n", &["line 1, column 1", "blank"]),
        ("a,b\n1,NA\n2,NA\n", &["\"NA\""]),
        ("a,b\n1,x\n2,3\n", &["line 2, column 2"]),
        ("1,x\n2,y\n", &["column 2"]),
        ("1,10²\n", &["not a number"]),
        ("a,b\n", &["not a number"]),
        (" \n", &["no numbers"]),
        ("PK\x03\x04", &[".xlsx"]),
    ] {
        assert_refused(read(text), parts);
    }
}

#[test]
fn doubt_is_refused_with_the_flag_that_settles_it() {
    let thousands = "1.234;2\n3;4\n";
    assert_refused(read(thousands), &["line 1, column 1", "1.234", "--decimal"]);
    assert_eq!(
        read_with(thousands, &format(|f| f.decimal = Some(Decimal::Comma))).unwrap().entries[0],
        1234.0
    );
    assert_eq!(
        read_with(thousands, &format(|f| f.decimal = Some(Decimal::Point))).unwrap().entries[0],
        1.234
    );
    assert_eq!(read("1.234;2\n3;0,5\n").unwrap().entries[0], 1234.0);
    assert_eq!(read("1.234;2\n3;0.5\n").unwrap().entries[0], 1.234);
    assert_eq!(
        read_with("1,5\n2\n", &format(|f| f.decimal = Some(Decimal::Comma))).unwrap(),
        matrix(2, &[1.5, 2.0])
    );

    let indices = "0,1,2\n1,1,0\n0,1,1\n";
    assert_refused(read(indices), &["line 1", "--header"]);
    assert_eq!(read_with(indices, &format(|f| f.header = Some(true))).unwrap().rows, 2);
    assert_eq!(read_with(indices, &format(|f| f.header = Some(false))).unwrap().rows, 3);

    let ids = "id,a\n1,5\n2,5\n3,5\n";
    assert_refused(read(ids), &["\"id\"", "--row-labels"]);
    assert_eq!(read_with(ids, &format(|f| f.row_labels = Some(true))).unwrap().entries, [5.0; 3]);
}

#[test]
fn npy_reads_in_every_type_order_and_endianness() {
    let expected = matrix(2, &[1.0, 0.0, 1.0, 1.0, 0.0, 0.0]);
    let ones: [(&str, &[u8]); 12] = [
        ("b1", &[1]),
        ("i1", &[1]),
        ("u1", &[1]),
        ("i2", &1i16.to_be_bytes()),
        ("u2", &1u16.to_be_bytes()),
        ("i4", &1i32.to_be_bytes()),
        ("u4", &1u32.to_be_bytes()),
        ("i8", &1i64.to_be_bytes()),
        ("u8", &1u64.to_be_bytes()),
        ("f2", &[0x3C, 0]),
        ("f4", &1f32.to_be_bytes()),
        ("f8", &1f64.to_be_bytes()),
    ];
    for (kind, one) in ones {
        for (endian, one) in [('>', one.to_vec()), ('<', one.iter().rev().copied().collect())] {
            for (fortran, stored) in [("False", [1, 0, 1, 1, 0, 0]), ("True", [1, 1, 0, 0, 1, 0])] {
                let data = stored.iter().flat_map(|bit| one.iter().map(move |byte| byte * bit));
                assert_eq!(
                    read(npy(&format!("{endian}{kind}"), fortran, "(2L, 3L)", data)).unwrap(),
                    expected
                );
            }
        }
    }
}

#[test]
fn long_doubles_are_read_whatever_is_in_their_padding() {
    let minus_one_and_a_half = 0xDEAD_BFFF_C000_0000_0000_0000u128;
    let data = [minus_one_and_a_half, 0].into_iter().flat_map(u128::to_le_bytes);
    assert_eq!(read(npy("<f16", "False", "(2,)", data)).unwrap().entries, [-1.5, 0.0]);
}

#[test]
fn a_header_that_claims_a_huge_size_is_refused() {
    assert_refused(read(npy("<f8", "False", "(100000, 100000)", [])), &["limit"]);
    assert_refused(read(npy("<f8", "False", "(4294967296, 4294967296)", [])), &["limit"]);
    assert_refused(read(npy("<f8", "False", "(10000, 10000)", [0; 8])), &["promises 800000000 bytes"]);
    assert_refused(read(b"\x93NUMPY\x02\x00\xff\xff\xff\xff"), &["limit"]);
    assert_refused(read(npy("<f8", "False", &"(".repeat(500), [])), &["numpy.save"]);
    assert_refused(read("%%MatrixMarket matrix coordinate real general\n99999999 99999999 0\n"), &["limit"]);
    assert_refused(read("%%MatrixMarket matrix coordinate real general\n2 2 99999999999\n"), &["promises"]);
}

#[test]
fn npy_that_is_not_a_real_matrix_is_refused() {
    let data = [0.0, f64::NAN].into_iter().flat_map(f64::to_le_bytes);
    assert_refused(read(npy("<f8", "False", "(1, 2)", data)), &["NaN at index [0, 1]"]);
    assert_refused(read(npy("<c16", "False", "(1,)", [0; 16])), &["c16"]);
    assert_refused(read(npy("|O", "False", "(1,)", [0; 8])), &["astype"]);
    assert_refused(read(npy("|u1", "False", "(1, 1, 1)", [0])), &["3 dimensions"]);
    assert_refused(read(npy("|u1", "False", "(0, 3)", [])), &["no numbers"]);
}

#[test]
fn matrix_market_reads_in_every_real_form() {
    for (text, rows, entries) in [
        ("array real general\n% note\n2 3\n1\n4\n2\n5\n3\n6.0D0\n", 2, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0][..]),
        ("array integer symmetric\n2 2\n1\n2\n3\n", 2, &[1.0, 2.0, 2.0, 3.0]),
        ("array real skew-symmetric\n3 3\n1\n2\n3\n", 3, &[0.0, -1.0, -2.0, 1.0, 0.0, -3.0, 2.0, 3.0, 0.0]),
        ("Coordinate Real General\n\n 1  2  3\n1 2 0.5\n1 1 -1\n1 2 1\n", 1, &[-1.0, 1.5]),
        ("coordinate pattern symmetric\n2 2 2\n2 1\n2 2\n", 2, &[0.0, 1.0, 1.0, 1.0]),
        ("coordinate integer skew-symmetric\n2 2 1\n2 1 7", 2, &[0.0, -7.0, 7.0, 0.0]),
        ("coordinate real skew-symmetric\n2 2 1\n1 2 7", 2, &[0.0, 7.0, -7.0, 0.0]),
    ] {
        for bytes in savings(&format!("%%MatrixMarket matrix {text}")) {
            assert_eq!(read(bytes).unwrap(), matrix(rows, entries), "{text:?}");
        }
    }
    assert_refused(
        read("%%MatrixMarket matrix array complex general\n1 1\n1 1\n"),
        &["line 1", "real matrix"],
    );
    assert_refused(
        read("%%MatrixMarket matrix coordinate real general\n2 2 1\n0 1 1\n"),
        &["line 3", "from 1"],
    );
    for (text, parts) in [
        ("array real general\n1 1\nnan\n", &["line 3", "finite"][..]),
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", &["line 4", "both sides"]),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 1\n", &["diagonal"]),
        ("coordinate pattern skew-symmetric\n2 2 1\n2 1\n", &["real matrix"]),
        ("coordinate real general\n11585 11585 0\n", &["no numbers"]),
        ("coordinate real general\n2 2 1\n99999999999999999999999 1 1\n", &["line 3", "from 1"]),
    ] {
        assert_refused(read(format!("%%MatrixMarket matrix {text}")), parts);
    }
}

#[test]
fn any_text_gives_a_whole_matrix_or_an_input_error() {
    let pieces = [
        "0", "1", "2", "1.234", "a", ",", ",", ";", " ", "\t", "\n", "\n", "\r", "\"", "#", "-", "é", "sep=",
    ];
    let mut random = Random(1);
    for _ in 0..6000 {
        let text = random.text(&pieces, 14);
        let flags = [None, None, Some(true), Some(false)];
        let format = format(|f| (f.header, f.row_labels) = (flags[random.below(4)], flags[random.below(4)]));
        match std::panic::catch_unwind(|| read_with(&text, &format))
            .unwrap_or_else(|_| panic!("{text:?} {format:?}"))
        {
            Ok(matrix) => {
                assert!(matrix.row_labels.is_none_or(|labels| labels.len() == matrix.rows), "{text:?}");
                assert!(matrix.column_labels.is_none_or(|labels| labels.len() == matrix.columns), "{text:?}");
            }
            Err(error) => assert!(error.exit_status() == 2, "{text:?}"),
        }
    }
}

#[test]
fn a_damaged_npy_or_matrix_market_file_gives_a_matrix_or_an_input_error() {
    let market = b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 3 -2\n";
    let skew = b"%%MatrixMarket matrix array real skew-symmetric\n2 2\n1\n";
    let mut random = Random(5);
    for whole in [npy("<i2", "True", "(2, 3)", 0..12), market.to_vec(), skew.to_vec()] {
        for _ in 0..2000 {
            let mut bytes = whole.clone();
            for _ in 0..=random.below(3) {
                let at = random.below(bytes.len());
                let replacements = b"0123459 -,()'\\\nUMSVfb\0\xff";
                bytes[at] = replacements[random.below(replacements.len())];
            }
            assert!(
                read(&bytes).err().is_none_or(|error| error.exit_status() == 2),
                "{}",
                bytes.escape_ascii()
            );
        }
    }
}

#[test]
fn quads_are_right_or_refused() {
    const ONE: u128 = 0x3FFF << 112;
    const THIRD: u128 = 0x3FFD_5555_5555_5555_5555_5555_5555_5555;
    const MINUS_TENTH: u128 = 0xBFFB_9999_9999_9999_9999_9999_9999_999A;
    let little = |values: [u128; 2]| {
        read(npy("<f16", "False", "(2,)", values.into_iter().flat_map(u128::to_le_bytes)))
    };
    assert_eq!(little([ONE, THIRD]).unwrap().entries, [1.0, 1.0 / 3.0]);
    assert_eq!(little([MINUS_TENTH, 0]).unwrap().entries, [-0.1, 0.0]);
    let big = npy(">f16", "False", "(2,)", [THIRD, ONE].into_iter().flat_map(u128::to_be_bytes));
    assert_eq!(read(big).unwrap().entries, [1.0 / 3.0, 1.0]);

    let not_a_number = 0x7FFF_8000 << 96;
    let huge = 0x7000 << 112;
    let pair_of_doubles = u128::from(1f64.to_bits());
    for values in [[ONE, 0], [ONE, not_a_number], [ONE, huge], [pair_of_doubles, 0]] {
        assert_refused(little(values), &["long doubles", "astype"]);
    }
}

#[test]
fn numbers_in_a_spelling_that_is_not_read_are_never_set_aside() {
    for entry in [
        "1/3",
        "-1/3",
        "1 1/2",
        "50%",
        "12.5 %",
        "½",
        "$5",
        "5 €",
        "-$5",
        "USD 5",
        "=1/3",
        "=A1",
        "NA",
        "n/a",
        "None",
        "-",
        "#DIV/0!",
        "#N/A",
        "#NV",
        "1+2j",
        "(1-2j)",
        "2i",
        "(5)",
        "5-",
        "1.5D-3",
        "10²",
        "2^-1",
        "1/sqrt(2)",
        "√2",
        "pi/4",
        "0x1F",
        "1_000",
        "5k",
        "1L",
        "np.float64(0.5)",
        "٣",
        "1/2000",
    ] {
        assert_refused(read(format!("{entry},{entry},{entry}\n0,1,1\n1,0,0\n")), &["line 1", "--header yes"]);
        assert_refused(read(format!("{entry},{entry},1\n0,1,1\n1,0,0\n")), &["line 1", "--header yes"]);
        assert_refused(read(format!("{entry}\n2\n3\n")), &["line 1", "--header yes"]);
        assert_refused(read(format!("x,{entry},{entry}\ny,1,1\n")), &["line 1", "--header yes"]);
        assert_refused(read(format!("{entry},0,1\n{entry},1,0\n")), &["line 1", "--row-labels yes"]);
        assert_refused(read(format!("a,b\n{entry},{entry}\n1,0\n")), &["line 2"]);
        assert_refused(read(format!("a,b\n{entry},0\n1,1\n{entry},0\n")), &["line 2", "--row-labels yes"]);
    }
    assert_refused(read("a,b\n1/3,0\n2/3,1\n"), &["--row-labels yes"]);
    let headed = read_with("25%,50%\n1,2\n", &format(|f| f.header = Some(true))).unwrap();
    assert_eq!(headed.entries, [1.0, 2.0]);
    let labelled = read_with("1/3,1\n2/3,2\n", &format(|f| f.row_labels = Some(true))).unwrap();
    assert_eq!(labelled.entries, [1.0, 2.0]);
}

#[test]
fn labels_with_digits_in_them_stay_labels() {
    for label in [
        "0-9",
        "10 – 19",
        "2026-01-01",
        "1/2/2026",
        "01.02.2026",
        "2025/26",
        "<10",
        ">=5",
        "65+",
        "[0,10)",
        "(0,10]",
        "(0,10)",
        "3..7",
        "$0-$10",
        "10%-20%",
        "1st",
        "2026Q1",
        "12:30",
        "x1",
        "1)",
        "5kg",
        "e",
        "EUR",
    ] {
        for text in
            [format!("\"{label}\",\"{label}\"\n1,2\n3,4\n"), format!("\"{label}\",1,2\n\"{label}\",3,4\n")]
        {
            assert_eq!(read(&text).unwrap().entries, [1.0, 2.0, 3.0, 4.0], "{text:?}");
        }
    }
    for text in [
        "quantile,a,b\n25%,1,2\n50%,3,4\n",
        "query,a,b\n1/3,1,2\n2/3,3,4\n",
        ",25%,50%\nx,1,2\ny,3,4\n",
        "query,25%,50%\nx,1,2\ny,3,4\n",
        "NA,EU\n1,2\n3,4\n",
        "NA,1,2\nEU,3,4\n",
        "100%\n1,2\n3,4\n",
    ] {
        assert_eq!(read(text).unwrap().entries, [1.0, 2.0, 3.0, 4.0], "{text:?}");
    }
}

#[test]
fn a_header_over_a_column_sets_the_order_or_warns() {
    for over in [":region", ""] {
        let parse = |text: &str| {
            let file = file(text);
            workload(
                &[&format!("{}{over}", file.path().display())],
                r#"{"region": ["north", "south", "east"]}"#,
            )
        };
        for (text, warnings) in [
            ("east,North,south\n3,1,2\n", 0),
            ("east,north,south\nkg,kg,kg\n3,1,2\n", 0),
            ("a,b,c\n1,2,3\n", 1),
            (",0,1,2\nq,1,2,3\n", 0),
        ] {
            let parsed = parse(text).unwrap();
            let Factor::Matrix(matrix) = &parsed.terms[0].factors[0].1 else { panic!("{text:?}") };
            assert_eq!(matrix.entries, [1.0, 2.0, 3.0], "{text:?}");
            assert_eq!(parsed.warnings.len(), warnings, "{text:?}");
        }
        assert_refused(parse("north,south,Total\n1,2,3\n"), &["\"Total\""]);
        assert_refused(parse("nort,south,east\n1,2,3\n"), &["\"nort\""]);
        assert_refused(parse("north,north,east\n1,2,3\n"), &["twice"]);
    }
}
