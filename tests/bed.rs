//! PLINK's files, as a Rust program reads them.

use std::fs::{create_dir_all, remove_dir_all, write};
use std::path::{Path, PathBuf};

use ncvrs::ndarray::{Array1, Array2, Axis, s};
use ncvrs::{Bed, Data, Error, Options, Penalty, fit};

/// Writes the counts of a set, where 3 is a missing call.
fn write_set(prefix: PathBuf, counts: &Array2<usize>) -> PathBuf {
    let mut bytes = vec![0x6c, 0x1b, 1];
    for column in counts.columns() {
        let pack =
            |four: &[usize]| four.iter().rev().fold(0, |byte, &x| byte << 2 | [3, 2, 0, 1][x]);
        bytes.extend(column.to_vec().chunks(4).map(pack));
    }
    let bim = String::from_iter((0..counts.ncols()).map(|j| format!("1\trs{j}\t0\t9\tT\tC\r\n")));
    let fam = String::from_iter((0..counts.nrows()).map(|i| format!("f s{i} 0 0 1 -9\n")));
    for (ending, content) in [("bed", bytes), ("bim", bim.into()), ("fam", fam.into())] {
        write(prefix.with_extension(ending), content).unwrap();
    }
    prefix
}

#[test]
fn sets_give_the_fit_of_their_counts_and_damage_is_named() {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("bed-{}", std::process::id()));
    create_dir_all(&folder).unwrap();
    let counts = Array2::from_shape_fn((61, 7), |(i, j)| (i * i * (j + 2) + i / (j + 1)) % 13 % 4);
    let sets = [("a", s![.., ..3]), ("b", s![.., 3..])]
        .map(|(name, part)| write_set(folder.join(name), &counts.slice(part).to_owned()));
    let rows = Vec::from_iter((5..61).rev());
    let study = Bed::open(&sets).unwrap().subset(Some(&rows), None).unwrap();
    assert_eq!(study.sample_ids().next(), Some(("f", "s60")));
    assert_eq!(study.variants().nth(4), Some(("rs1", "T")));

    let (counts, means) = (counts.select(Axis(0), &rows), study.means().unwrap());
    let value = |(i, j)| if counts[[i, j]] == 3 { means[j] } else { counts[[i, j]] as f64 };
    let dense = Array2::from_shape_fn(counts.dim(), value);
    assert!((dense.mean_axis(Axis(0)).unwrap() - Array1::from(means.clone())).abs().sum() < 1e-12);
    let y = Array1::from_shape_fn(56, |i| dense[[i, 4]] + (i as f64).sin());
    let options = Options::default().penalty(Penalty::Lasso).tol(1e-11);
    let x = || study.matrix(None, &means).unwrap();
    let [found, expected] =
        [x(), (&dense).into()].map(|x| fit(&Data::new(x, &y), &options).unwrap().support_coef);
    assert!((found - expected).abs().sum() < 1e-6);

    assert!(study.subset(None, Some(&[7])).is_err());
    assert!(study.matrix(None, &means[1..]).is_err());
    write(folder.join("b.bed"), [0x6c, 0x1b, 1]).unwrap();
    let error = fit(&Data::new(x(), &y), &options).unwrap_err();
    assert!(matches!(&error, Error::File { path, .. } if path.ends_with("b.bed")), "{error}");
    write(folder.join("b.fam"), "f other 0 0 1 -9").unwrap();
    assert!(Bed::open(&sets).unwrap_err().to_string().contains("b.fam has other samples"));
    remove_dir_all(folder).unwrap();
}
