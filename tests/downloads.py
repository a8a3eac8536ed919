"""Synthetic copies of the downloads in docs/data.md: their names and columns, with invented values.

Each has 120 images. The person `i` is positive if `i` is odd, female if `i % 4 < 2`, and 30 + i
years old.
"""

import numpy as np
import openpyxl
import pydicom
from pydicom.uid import ExplicitVRLittleEndian, SecondaryCaptureImageStorage, generate_uid

from tests.layouts import write_csv, write_picture

IMAGES = range(120)


def write_dicom(path, seed, **elements):
    path.parent.mkdir(parents=True, exist_ok=True)
    data = pydicom.Dataset()
    data.SOPClassUID, data.SOPInstanceUID = SecondaryCaptureImageStorage, generate_uid()
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    data.set_pixel_data(_pixels(seed), "MONOCHROME2", 8)
    with pydicom.config.disable_value_validation():
        data.update(elements)
    data.save_as(path, enforce_file_format=True)


def _pixels(seed, *shape):
    return np.random.default_rng(seed).integers(0, 256, shape or (8, 8), np.uint8)


def _sex(i, words="FM"):
    return words[i % 4 // 2]


def _table(path, header, row, among=IMAGES):
    write_csv(path, header.split(","), map(row, among))


def _ham_table(root):
    def row(n):
        i = n // 2
        dx = ("mel", "bcc", "akiec")[i % 3] if i % 2 else ("nv", "nv", "bkl")[i % 3]
        how, sex = ("histo", "consensus")[i % 5 == 0], _sex(i, ("female", "male"))
        return f"HAM_{i:07}", f"ISIC_{n:07}", dx, how, f"{30 + i}.0", sex, "back"

    _table(
        root / "HAM10000_metadata.csv", "lesion_id,image_id,dx,dx_type,age,sex,localization", row
    )


def ham10000(root):
    """As on Kaggle, which holds every image twice."""
    _ham_table(root)
    _table(root / "hmnist_8_8_L.csv", "pixel0000,pixel0001,label", lambda n: (n, 2 * n, n % 7))
    for n in IMAGES:
        for name in ("HAM10000", "ham10000"):
            write_picture(root / f"{name}_images_part_{1 + n // 60}/ISIC_{n:07}.jpg", n)


def isic_2019(root):
    def about(n):
        i = n // 2
        lesion = "" if i < 4 else f"BCN_{i:07}"
        return f"ISIC_{n:07}", f"{30 + i}.0", "torso", lesion, _sex(i, ("female", "male"))

    def truth(n):
        return f"ISIC_{n:07}", n // 2 % 2 * 1.0, 1.0 - n // 2 % 2, 0.0, 0.0

    _table(root / "ISIC_2019_Training_GroundTruth.csv", "image,MEL,NV,BCC,UNK", truth)
    header = "image,age_approx,anatom_site_general,lesion_id,sex"
    _table(root / "ISIC_2019_Training_Metadata.csv", header, about)
    for n in IMAGES:
        write_picture(root / f"ISIC_2019_Training_Input/ISIC_{n:07}.jpg", n)


def isic_2020(root):
    def row(n):
        i = n // 2
        write_picture(root / f"train/ISIC_{n:07}.jpg", n)
        ids = f"ISIC_{n:07}", f"IP_{i:07}", f"IL_{n:07}"
        finding = ("unknown", "benign") if i % 2 == 0 else ("melanoma", "malignant")
        return *ids, _sex(i, ("female", "male")), f"{30 + i}.0", "torso", *finding, i % 2

    header = "image_name,patient_id,lesion_id,sex,age_approx,anatom_site_general_challenge,"
    header += "diagnosis,benign_malignant,target"
    _table(root / "ISIC_2020_Training_GroundTruth_v2.csv", header, row)


def fitzpatrick17k(root):
    def row(i):
        name = np.random.default_rng(i).bytes(16).hex()
        write_picture(root / f"data/finalfitz17k/{name}.jpg", i)
        kind = "malignant" if i % 2 else ("benign", "non-neoplastic")[i % 4 // 2]
        skin = -1 if i < 6 else 1 + i // 2 % 6
        return name, skin, 1 + i % 5, f"disease {i % 50}", f"{kind} dermal", kind, "", f"u/{i}", i

    header = "md5hash,fitzpatrick_scale,fitzpatrick_centaur,label,nine_partition_label,"
    _table(root / "fitzpatrick17k.csv", header + "three_partition_label,qc,url,url_alphanum", row)


def pad_ufes_20(root):
    def row(n):
        i, part = n // 2, f"imgs_part_{1 + n % 3}"
        write_picture(root / part / part / f"PAT_{i}_{n}_1.png", n)
        dx = ("BCC", "MEL", "SCC")[i % 3] if i % 2 else ("NEV", "ACK")[i % 3 > 0]
        sex, skin = _sex(i, ("FEMALE", "MALE")), "" if i < 3 else f"{1 + i % 4}.0"
        about = i % 3 == 0, "GERMANY", 30 + i, sex, i % 5 == 0, skin
        return (
            f"PAT_{i}",
            n,
            *about,
            dx,
            ("True", "False", "UNK")[n % 3],
            f"PAT_{i}_{n}_1.png",
            True,
        )

    header = "patient_id,lesion_id,smoke,background_father,age,gender,skin_cancer_history,"
    _table(root / "metadata.csv", header + "fitspatrick,diagnostic,itch,img_id,biopsed", row)


def odir_5k(root):
    def row(n):
        i = n % 60
        name = f"{i}_{('right', 'left')[n // 60]}.jpg"
        write_picture(root / "preprocessed_images" / name, n)
        write_picture(root / "ODIR-5K/ODIR-5K/Training Images" / name, n, 24)
        about = i, 30 + i, _sex(i, ("Female", "Male")), f"{i}_left.jpg", f"{i}_right.jpg"
        labels = f"['{'NG'[i % 2]}']", f"[{1 - i % 2}, {i % 2}]"
        return *about, 1 - i % 2, i % 2, f"../input/odir5k/Training Images/{name}", *labels, name

    header = (
        "ID,Patient Age,Patient Sex,Left-Fundus,Right-Fundus,N,G,filepath,labels,target,filename"
    )
    _table(root / "full_df.csv", header, row)


def papila(root):
    (root / "ClinicalData").mkdir(parents=True)
    for side, eye in enumerate(("OD", "OS")):
        book = openpyxl.Workbook()
        above = ("Age", "Gender", "Diagnosis", "Refractive_Defect", None, None, "IOP", None)
        names = ("dioptre_1", "dioptre_2", "astigmatism", "Pneumatic", "Perkins")
        for row in ((None, *above), (None, *above[:3], *names), ("ID",)):
            book.active.append(row)
        for i in range(62):
            diagnosis = 2 if i >= 60 else i % 2
            book.active.append((f"#{i:03}", 30 + i, i % 4 // 2, diagnosis, 0.75, -1, 90, 21, None))
            write_picture(root / f"FundusImages/RET{i:03}{eye}.jpg", 2 * i + side)
            contours = f"ExpertsSegmentations/ImagesWithContours/Opht_cont_RET{i:03}{eye}.jpg"
            write_picture(root / contours, i)
        book.save(root / f"ClinicalData/patient_data_{eye.lower()}.xlsx")


def fairvision(root):
    def row(i):
        use = ("training", "validation", "test")[i // 40]
        path = root / "Glaucoma" / use.title() / f"data_{i:05}.npz"
        write_picture(path.with_name(f"slo_fundus_{i:05}.jpg"), i)
        arrays = {"slo_fundus": _pixels(i) * 1.0, "oct_bscans": _pixels(i, 8, 8, 8)}
        np.savez(path, **arrays, glaucoma=i % 2, race=i % 3, male=i % 4 // 2)
        about = 30 + i // 2, _sex(i, ("female", "male")), ("asian", "black", "white")[i % 3]
        return path.name, *about, ("no", "yes")[i % 2], use

    _table(root / "data_summary_glaucoma.csv", "filename,age,gender,race,glaucoma,use", row)


def rsna_pneumonia(root):
    rows = []
    for i in IMAGES:
        name = np.random.default_rng(i).bytes(8).hex("-", 4)
        about = {"PatientID": name, "PatientSex": _sex(i), "PatientAge": str(30 + i // 2)}
        write_dicom(root / f"stage_2_train_images/{name}.dcm", i, **about)
        boxes = [(i + box, 2.5 * i, 80 + i, 90 + i, 1) for box in range(2)]
        rows += [(name, *box) for box in (boxes if i % 2 else [("", "", "", "", 0)])]
    header = ("patientId", "x", "y", "width", "height", "Target")
    write_csv(root / "stage_2_train_labels.csv", header, rows)


def vindr_cxr(root):
    rows = {"train": [], "test": []}
    for i in IMAGES:
        name, split = np.random.default_rng(i).bytes(16).hex(), ("train", "test")[i >= 96]
        age = ("Y", "000Y")[i % 2] if i < 4 else f"{30 + i // 2:03}Y"
        sex = "O" if i < 2 else _sex(i)
        write_dicom(root / f"{split}/{name}.dicom", i, PatientSex=sex, PatientAge=age)
        if split == "test":
            rows[split].append((name, i % 2, i // 2 % 2, 0))
        else:
            rows[split] += [(name, f"R{r}", i % 2 * (r > 0), i // 2 % 2, 0) for r in range(3)]
    findings = ("Cardiomegaly", "Pleural effusion")
    header = ("image_id", "rad_id", *findings, "Other diseases")
    write_csv(root / "annotations/image_labels_train.csv", header, rows["train"])
    header = ("image_id", *findings, "Other disease")
    write_csv(root / "annotations/image_labels_test.csv", header, rows["test"])


def padchest(root):
    def row(n):
        i, name = n // 2, f"{216840111366964012000 + n}_02-094.png"
        write_picture(root / f"{n % 3}/{name}", n)
        labels = str(["cardiomegaly", " pleural effusion"][n % 2 :] if i % 2 else ["normal"])
        view = "L" if n >= 120 else ("PA", "AP", "AP_horizontal")[n % 3]
        return n, name, n % 3, 20150301 + n % 20, 10**38 + i, f"{1985 - i}.0", _sex(i), view, labels

    header = ",ImageID,ImageDir,StudyDate_DICOM,PatientID,PatientBirth,PatientSex_DICOM,Projection"
    name = "PADCHEST_chest_x_ray_images_labels_160K_01.02.19.csv"
    _table(root / name, header + ",Labels", row, range(126))


def medmnist(root):
    _ham_table(root)
    splits = ("train", "val", "test")
    arrays = {f"{split}_images": _pixels(s, 40, 8, 8, 3) for s, split in enumerate(splits)}
    arrays |= {f"{split}_labels": np.zeros((40, 1), np.uint8) for split in splits}
    np.savez_compressed(root / "dermamnist.npz", **arrays)

    def row(n):
        return splits[n % 3], n // 3, f"ISIC_{n:07}"

    _table(root / "dermamnist_split_info.csv", "split,index,image_id", row)
