//! PLINK's .bed files.

use std::fmt::{self, Debug, Display};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use ndarray::ArrayView2;

use super::{Calls, Reader, Subset};
use crate::design::Matrix;
use crate::error::{Error, Result};
use crate::workers::Workers;

/// Two magic bytes, and a 1 for a file that is stored by variant.
const HEADER: [u8; 3] = [0x6c, 0x1b, 1];

fn fault(path: &Path, problem: impl Display) -> Error {
    Error::File { path: path.into(), problem: problem.to_string() }
}

fn unreadable(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| fault(path, format_args!("could not be read: {error}"))
}

/// Files with the same samples, whose variants are numbered through them all.
///
/// They are read, and not mapped. So they take none of the process's memory, and one that is cut short
/// meanwhile gives an error and not a crash.
pub(crate) struct BedFiles {
    samples: usize,
    paths: Vec<PathBuf>,
    /// The number of each file's first variant, and then of all variants.
    starts: Vec<usize>,
    /// When each had last been written, as they were opened.
    written: Vec<Option<SystemTime>>,
}

fn last_written(file: &File) -> Option<SystemTime> {
    file.metadata().and_then(|metadata| metadata.modified()).ok()
}

impl BedFiles {
    /// Each file has its number of variants.
    pub fn new(files: Vec<(PathBuf, usize)>, samples: usize) -> Result<Self> {
        let (paths, counts): (Vec<PathBuf>, Vec<usize>) = files.into_iter().unzip();
        let mut starts = vec![0];
        counts.iter().for_each(|count| starts.push(starts[starts.len() - 1] + count));
        let files = Self { samples, paths, starts, written: Vec::new() };
        let written = (0..counts.len()).map(|k| files.open(k).map(|file| last_written(&file)));
        Ok(Self { written: written.collect::<Result<_>>()?, ..files })
    }

    fn open(&self, k: usize) -> Result<File> {
        let path = &self.paths[k];
        let variants = self.starts[k + 1] - self.starts[k];
        let file = File::open(path).map_err(unreadable(path))?;
        let mut header = Vec::new();
        (&file).take(3).read_to_end(&mut header).map_err(unreadable(path))?;
        let size = file.metadata().map_err(unreadable(path))?.len();
        let needed = 3 + self.samples.div_ceil(4) as u64 * variants as u64;
        let problem = match header[..] {
            _ if !header.starts_with(&HEADER[..2]) => {
                "is no PLINK .bed file: it lacks the magic bytes 6c 1b".into()
            }
            [_, _, mode] if mode != HEADER[2] => format!(
                "is not stored by variant (its third byte is {mode}, not 1); rewrite it with \
                 plink --make-bed"
            ),
            _ if size != needed => format!(
                "has {size} bytes, but {} samples and {variants} variants need {needed}; it is \
                 truncated, or the three files do not belong together",
                self.samples
            ),
            _ => return Ok(file),
        };
        Err(fault(path, problem))
    }
}

impl Reader for BedFiles {
    fn shape(&self) -> (usize, usize) {
        (self.samples, self.starts[self.paths.len()])
    }

    fn has_codes(&self) -> bool {
        true
    }

    fn read(&self, variants: &[usize]) -> Result<Calls> {
        let stride = self.samples.div_ceil(4);
        let file_of = |j: usize| self.starts.partition_point(|&start| start <= j) - 1;
        let mut bytes = vec![0; stride * variants.len()];
        let mut rest = &mut bytes[..];
        for of_file in variants.chunk_by(|&a, &b| file_of(a) == file_of(b)) {
            let k = file_of(of_file[0]);
            let mut file = self.open(k)?;
            for run in of_file.chunk_by(|a, b| a + 1 == *b) {
                let start = SeekFrom::Start(3 + (run[0] - self.starts[k]) as u64 * stride as u64);
                let out = rest.split_off_mut(..stride * run.len()).unwrap_or_default();
                let read = file.seek(start).and_then(|_| file.read_exact(out));
                read.map_err(unreadable(&self.paths[k]))?;
            }
            if last_written(&file) != self.written[k] {
                let problem = "has been rewritten since it was opened, so its variants, alleles or \
                    samples may be others now; open it again";
                return Err(fault(&self.paths[k], problem));
            }
        }
        Ok(Calls::Codes { bytes, stride })
    }
}

/// The genotypes of PLINK's .bed, .bim and .fam files, which are read as a fit needs them.
///
/// Each variant counts the first of its two alleles in the .bim file.
///
/// ```no_run
/// use ncvrs::{Bed, CvOptions, Data, Options, ndarray::Array1, select};
///
/// let study = Bed::open(["chr1", "chr2"])?;
/// # let y = Array1::zeros(study.sample_ids().count());
/// let means = study.means()?;
/// let data = Data::new(study.matrix(None, &means)?, &y);
/// let model = select(&data, &Options::default(), &CvOptions::default())?.best();
/// # Ok::<(), ncvrs::Error>(())
/// ```
#[derive(Clone)]
pub struct Bed {
    subset: Subset<'static>,
    /// For each line of the files: the family and the individual; the variant and its first allele.
    samples: Arc<[[String; 2]]>,
    variants: Arc<[[String; 2]]>,
}

impl Debug for Bed {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Subset { samples, variants, .. } = &self.subset;
        write!(formatter, "Bed({} samples, {} variants)", samples.len(), variants.len())
    }
}

impl Bed {
    /// Opens sets that have the same samples, such as one for each chromosome. Each goes by its files'
    /// common name, with or without the ending .bed.
    ///
    /// # Errors
    /// If a file is absent or damaged, or does not match the others.
    pub fn open(prefixes: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self> {
        let (mut samples, mut variants, mut files) = (Vec::new(), Vec::new(), Vec::new());
        for prefix in prefixes {
            let mut stem = prefix.as_ref().to_owned();
            if stem.extension().is_some_and(|ending| ending == "bed") {
                stem.set_extension("");
            }
            let [bed, bim, fam] = [".bed", ".bim", ".fam"].map(|ending| {
                let mut name = stem.as_os_str().to_owned();
                name.push(ending);
                PathBuf::from(name)
            });
            let set_samples = read_lines(&fam, |count| (count >= 6).then_some([0, 1]))?;
            if !files.is_empty() && set_samples != samples {
                return Err(fault(&fam, "has other samples than the first set, or another order"));
            }
            // The genetic distance may be left out.
            let lines = read_lines(&bim, |count| matches!(count, 5 | 6).then(|| [1, count - 2]))?;
            files.push((bed, lines.len()));
            variants.extend(lines);
            samples = set_samples;
        }
        if files.is_empty() {
            return Err(Error::unsuitable("prefixes", "must name at least one set"));
        }
        let [rows, columns] = [&samples, &variants].map(|lines| Vec::from_iter(0..lines.len()));
        let subset = Subset::new(Arc::new(BedFiles::new(files, samples.len())?), rows, columns)?;
        Ok(Self { subset, samples: samples.into(), variants: variants.into() })
    }

    /// Each row's family ID and individual ID.
    pub fn sample_ids(&self) -> impl Iterator<Item = (&str, &str)> {
        self.subset.samples.iter().map(|&i| (&*self.samples[i][0], &*self.samples[i][1]))
    }

    /// Each variant's ID, and the allele that it counts.
    pub fn variants(&self) -> impl Iterator<Item = (&str, &str)> {
        self.subset.variants.iter().map(|&j| (&*self.variants[j][0], &*self.variants[j][1]))
    }

    /// These of its samples and of its variants, by position. `None` keeps all.
    ///
    /// # Errors
    /// If a position is out of range.
    pub fn subset(&self, samples: Option<&[usize]>, variants: Option<&[usize]>) -> Result<Self> {
        let pick = |all: &[usize], wanted: Option<&[usize]>| match wanted {
            Some(wanted) => {
                wanted.iter().map(|&k| all.get(k).copied().unwrap_or(usize::MAX)).collect()
            }
            None => all.to_vec(),
        };
        let rows = pick(&self.subset.samples, samples);
        let columns = pick(&self.subset.variants, variants);
        let subset = Subset::new(Arc::clone(&self.subset.reader), rows, columns)?;
        Ok(Self { subset, samples: self.samples.clone(), variants: self.variants.clone() })
    }

    /// Each variant's mean over the samples that have a call, or 0 if none does. It reads the files once.
    ///
    /// # Errors
    /// If a file has changed, or cannot be read.
    pub fn means(&self) -> Result<Vec<f64>> {
        Ok(self.subset.summary(None, &Workers::new(None))?.0)
    }

    /// Any covariates and then the variants, as X. A missing call takes the variant's entry in `means`,
    /// which should be those of the fit's samples, in prediction too. A fold takes its own.
    ///
    /// # Errors
    /// If the covariates or the means have the wrong size, or a mean is not finite.
    pub fn matrix<'a>(
        &self,
        covariates: Option<ArrayView2<'a, f64>>,
        means: &[f64],
    ) -> Result<Matrix<'a>> {
        let none = ArrayView2::from_shape((self.subset.samples.len(), 0), &[]).ok();
        let covariates = covariates.or(none).ok_or(Error::unsuitable("X", "has too many rows"))?;
        self.subset.clone().into_matrix(covariates, means.to_vec(), vec![false; means.len()])
    }
}

/// Two fields of each line that is not empty. Given the number of its fields, `places` says which.
fn read_lines(
    path: &Path,
    places: impl Fn(usize) -> Option<[usize; 2]>,
) -> Result<Vec<[String; 2]>> {
    let text = std::fs::read_to_string(path).map_err(unreadable(path))?;
    let text = text.replace("\r\n", "\n").replace('\u{feff}', "");
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        let fields = Vec::from_iter(line.split_whitespace().map(|field| field.trim_matches('"')));
        match places(fields.len()) {
            Some(places) => lines.push(places.map(|k| fields[k].to_owned())),
            None if fields.is_empty() => {}
            None => {
                let problem = format_args!("has {} fields in line {number}, not 6", fields.len());
                return Err(fault(path, problem));
            }
        }
    }
    if lines.is_empty() { Err(fault(path, "is empty")) } else { Ok(lines) }
}
