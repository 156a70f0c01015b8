//! The columns that a Parquet file's writer held as categories. Parquet itself has no such type.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parquet::file::reader::FileReader;

pub(super) fn categories(file: &dyn FileReader) -> Vec<String> {
    let pairs = file.metadata().file_metadata().key_value_metadata();
    let noted = |key: &str| pairs?.iter().find(|pair| pair.key == key)?.value.as_deref();
    let lists = [
        noted("pandas").and_then(of_pandas),
        noted("ARROW:schema").and_then(of_arrow),
    ];
    lists.into_iter().flatten().flatten().collect()
}

fn of_pandas(json: &str) -> Option<Vec<String>> {
    let described: serde_json::Value = serde_json::from_str(json).ok()?;
    let columns = described["columns"].as_array()?.iter();
    let marked = columns.filter(|column| column["pandas_type"] == "categorical");
    marked
        .map(|column| Some(column["field_name"].as_str()?.to_owned()))
        .collect()
}

/// The dictionary fields of an Arrow schema, which is how R's factors and Polars's categories are stored.
fn of_arrow(encoded: &str) -> Option<Vec<String>> {
    // The places of `Message.header`, `Schema.fields`, `Field.name` and `Field.dictionary`.
    let (header, fields, name, dictionary) = (2, 1, 0, 4);
    let bytes = STANDARD.decode(encoded).ok()?;
    let message = FlatBuffer(bytes.strip_prefix(&[0xff; 4]).unwrap_or(&bytes).get(4..)?);
    let list = message.field(message.field(message.follow(0)?, header)?, fields)?;
    let each = (1..=message.word(list)? as usize).map_while(|k| message.follow(list + 4 * k));
    let coded = each.filter(|&field| message.field(field, dictionary).is_some());
    coded
        .map(|field| message.text(message.field(field, name)?))
        .collect()
}

/// As much of the FlatBuffers encoding as those four places need.
struct FlatBuffer<'a>(&'a [u8]);

impl FlatBuffer<'_> {
    fn word(&self, at: usize) -> Option<u32> {
        Some(u32::from_le_bytes(*self.0.get(at..)?.first_chunk()?))
    }

    fn half_word(&self, at: usize) -> Option<usize> {
        Some(u16::from_le_bytes(*self.0.get(at..)?.first_chunk()?).into())
    }

    fn follow(&self, at: usize) -> Option<usize> {
        at.checked_add(self.word(at)? as usize)
    }

    /// What a table's field points to, if it is set.
    fn field(&self, table: usize, place: usize) -> Option<usize> {
        let offsets = table.checked_add_signed(-(self.word(table)?.cast_signed() as isize))?;
        let entry = Some(4 + 2 * place).filter(|&entry| Some(entry) < self.half_word(offsets))?;
        let offset = self
            .half_word(offsets + entry)
            .filter(|&offset| offset > 0)?;
        self.follow(table + offset)
    }

    fn text(&self, at: usize) -> Option<String> {
        let length = self.word(at)? as usize;
        let bytes = self.0.get(at + 4..)?.get(..length)?;
        String::from_utf8(bytes.to_vec()).ok()
    }
}
