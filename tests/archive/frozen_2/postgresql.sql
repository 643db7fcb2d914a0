CREATE FUNCTION audit_refuse() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN RAISE EXCEPTION 'the audit trail is append-only'; END $$;
CREATE TABLE audit (
    id bigint NOT NULL,
    "time" double precision NOT NULL,
    caller text NOT NULL,
    address text NOT NULL,
    operation text NOT NULL,
    outcome text NOT NULL,
    study text NOT NULL,
    patient text NOT NULL,
    detail text NOT NULL
);
CREATE SEQUENCE audit_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE audit_id_seq OWNED BY audit.id;
CREATE TABLE backlog (
    id bigint NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    size bigint NOT NULL,
    owner text COLLATE pg_catalog."C",
    leased_until double precision NOT NULL,
    attempts integer NOT NULL
);
CREATE SEQUENCE backlog_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE backlog_id_seq OWNED BY backlog.id;
CREATE TABLE instances (
    id bigint NOT NULL,
    "SOPInstanceUID" text NOT NULL COLLATE pg_catalog."C",
    "SOPClassUID" text NOT NULL COLLATE pg_catalog."C",
    "InstanceNumber" text NOT NULL COLLATE pg_catalog."C",
    attributes text NOT NULL COLLATE pg_catalog."C",
    place text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    data_set_digest text NOT NULL COLLATE pg_catalog."C",
    modality text NOT NULL COLLATE pg_catalog."C",
    syntax text NOT NULL COLLATE pg_catalog."C",
    parent bigint,
    current boolean,
    size bigint NOT NULL,
    stored_size bigint NOT NULL,
    method text COLLATE pg_catalog."C",
    damage text COLLATE pg_catalog."C",
    study_attributes text COLLATE pg_catalog."C",
    series_attributes text COLLATE pg_catalog."C",
    content text COLLATE pg_catalog."C",
    lossy boolean,
    irreversible boolean
);
CREATE SEQUENCE instances_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE instances_id_seq OWNED BY instances.id;
CREATE TABLE medcodec_revision (
    version_num character varying(32) NOT NULL
);
CREATE TABLE notes (
    id bigint NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    due double precision NOT NULL
);
CREATE SEQUENCE notes_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE notes_id_seq OWNED BY notes.id;
CREATE TABLE patients (
    id bigint NOT NULL,
    "PatientID" text NOT NULL COLLATE pg_catalog."C",
    "IssuerOfPatientID" text NOT NULL COLLATE pg_catalog."C",
    "PatientName" text NOT NULL COLLATE pg_catalog."C",
    "PatientBirthDate" text NOT NULL COLLATE pg_catalog."C",
    "PatientSex" text NOT NULL COLLATE pg_catalog."C",
    attributes text NOT NULL COLLATE pg_catalog."C",
    identity text NOT NULL COLLATE pg_catalog."C"
);
CREATE SEQUENCE patients_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE patients_id_seq OWNED BY patients.id;
CREATE TABLE rejections (
    key text NOT NULL COLLATE pg_catalog."C",
    uid text NOT NULL COLLATE pg_catalog."C",
    place text NOT NULL COLLATE pg_catalog."C",
    person text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE requests (
    id bigint NOT NULL,
    "ScheduledProcedureStepID" text NOT NULL COLLATE pg_catalog."C",
    "RequestedProcedureID" text NOT NULL COLLATE pg_catalog."C",
    parent bigint NOT NULL
);
CREATE SEQUENCE requests_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE requests_id_seq OWNED BY requests.id;
CREATE TABLE scrubs (
    id bigint NOT NULL,
    finished text NOT NULL COLLATE pg_catalog."C",
    checked bigint NOT NULL,
    damaged bigint NOT NULL
);
CREATE SEQUENCE scrubs_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE scrubs_id_seq OWNED BY scrubs.id;
CREATE TABLE series (
    id bigint NOT NULL,
    "SeriesInstanceUID" text NOT NULL COLLATE pg_catalog."C",
    "Modality" text NOT NULL COLLATE pg_catalog."C",
    "SeriesNumber" text NOT NULL COLLATE pg_catalog."C",
    "SeriesDescription" text NOT NULL COLLATE pg_catalog."C",
    "SeriesDate" text NOT NULL COLLATE pg_catalog."C",
    "SeriesTime" text NOT NULL COLLATE pg_catalog."C",
    "BodyPartExamined" text NOT NULL COLLATE pg_catalog."C",
    "PerformedProcedureStepStartDate" text NOT NULL COLLATE pg_catalog."C",
    "PerformedProcedureStepStartTime" text NOT NULL COLLATE pg_catalog."C",
    attributes text NOT NULL COLLATE pg_catalog."C",
    parent bigint NOT NULL
);
CREATE SEQUENCE series_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE series_id_seq OWNED BY series.id;
CREATE TABLE storage (
    url text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE studies (
    id bigint NOT NULL,
    "PatientID" text NOT NULL COLLATE pg_catalog."C",
    "IssuerOfPatientID" text NOT NULL COLLATE pg_catalog."C",
    "PatientName" text NOT NULL COLLATE pg_catalog."C",
    "PatientBirthDate" text NOT NULL COLLATE pg_catalog."C",
    "PatientSex" text NOT NULL COLLATE pg_catalog."C",
    "StudyInstanceUID" text NOT NULL COLLATE pg_catalog."C",
    "StudyDate" text NOT NULL COLLATE pg_catalog."C",
    "StudyTime" text NOT NULL COLLATE pg_catalog."C",
    "AccessionNumber" text NOT NULL COLLATE pg_catalog."C",
    "StudyID" text NOT NULL COLLATE pg_catalog."C",
    "StudyDescription" text NOT NULL COLLATE pg_catalog."C",
    "ReferringPhysicianName" text NOT NULL COLLATE pg_catalog."C",
    attributes text NOT NULL COLLATE pg_catalog."C",
    parent bigint NOT NULL
);
CREATE SEQUENCE studies_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE studies_id_seq OWNED BY studies.id;
CREATE TABLE tombstones (
    key text NOT NULL COLLATE pg_catalog."C",
    pending integer NOT NULL,
    deleted boolean NOT NULL
);
CREATE TABLE unread (
    key text NOT NULL COLLATE pg_catalog."C"
);
ALTER TABLE ONLY audit ALTER COLUMN id SET DEFAULT nextval('audit_id_seq'::regclass);
ALTER TABLE ONLY backlog ALTER COLUMN id SET DEFAULT nextval('backlog_id_seq'::regclass);
ALTER TABLE ONLY instances ALTER COLUMN id SET DEFAULT nextval('instances_id_seq'::regclass);
ALTER TABLE ONLY notes ALTER COLUMN id SET DEFAULT nextval('notes_id_seq'::regclass);
ALTER TABLE ONLY patients ALTER COLUMN id SET DEFAULT nextval('patients_id_seq'::regclass);
ALTER TABLE ONLY requests ALTER COLUMN id SET DEFAULT nextval('requests_id_seq'::regclass);
ALTER TABLE ONLY scrubs ALTER COLUMN id SET DEFAULT nextval('scrubs_id_seq'::regclass);
ALTER TABLE ONLY series ALTER COLUMN id SET DEFAULT nextval('series_id_seq'::regclass);
ALTER TABLE ONLY studies ALTER COLUMN id SET DEFAULT nextval('studies_id_seq'::regclass);
INSERT INTO audit VALUES (1, 1798134746.287356, 'ADMIN', '127.0.0.1', 'reject', 'allowed', '1.2.826.0.1.3680043.8.498.77.4', 'P4', 'note 1.2.826.0.1.3680043.8.498.77.4.99.99, instances: 1');
INSERT INTO audit VALUES (2, 1798134746.290863, 'ADMIN', '127.0.0.1', 'store', 'allowed', '1.2.826.0.1.3680043.8.498.77.4', 'P4', '');
INSERT INTO audit VALUES (3, 1798134746.538528, 'ADMIN', '127.0.0.1', 'delete', 'allowed', '1.2.826.0.1.3680043.8.498.77.4', 'P4', 'objects: 1');
INSERT INTO backlog VALUES (13, '0a/ec906c91153fd3/20250101T000014000000Z-33c7a4a20e3f6e52ad3d8dcbc7b097dcc5c29479b84a1d4182e1509de11d504a.dcm', 3858, NULL, 0, 0);
INSERT INTO backlog VALUES (12, '0a/ec906c91153fd3/20250101T000013000000Z-1ddff237f73ea8a08421a6159432b7f886248fcd535ae120a1fbf74c2932bb1e.dcm', 3858, '7759a658cbe541d8b45880f1de3095cf', 1798134746.589222, 1);
INSERT INTO instances VALUES (7, '1.2.826.0.1.3680043.8.498.77.2.1.1', '1.2.840.10008.5.1.4.1.1.2', '1', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.2.1.1","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"1","Rows":"40","Columns":"40","BitsAllocated":"16"}', 'f2745c5cb834b6d3', 'b9/e24fb2a58b4649/20250101T000006000000Z-bf2b5951fa80957d76ce85a2f6d37b491fdbaa3185cecba31dc8074783235322.dcm', '3a89d6d4bcbd47b60fb850daf1c36dd2a5c24d65a25b5336b57ebe721448d0df', 'CT', '2.25.222418530441674211513165255769423861629', 4, true, 2026, 2026, NULL, NULL, '{"PatientID":"P2","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.2","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.2.1","Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO instances VALUES (1, '1.2.826.0.1.3680043.8.498.77.1.1.1', '1.2.840.10008.5.1.4.1.1.2', '1', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1.1","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"1","Rows":"40","Columns":"40","BitsAllocated":"16","TimezoneOffsetFromUTC":"+0100"}', 'de3eace2673c990b', '7c/c3de8d73d002f1/20250101T000000000000Z-f9e29abaeeae88ca7b289322cbdf24242788d4b18f2dbd72556bf35865de6037.dcm', '344e68067bb4c7a2d4de4d878f904e2f8f9bf14ce7496ffcec17a85f8aebed68', 'CT', '1.2.840.10008.1.2.1', 1, true, 3960, 2050, 'balanced', NULL, '{"PatientID":"P1","PatientName":"Prüfling^Alpha=試験^甲","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.1","StudyDate":"20240115","StudyTime":"0930","AccessionNumber":"A1","TimezoneOffsetFromUTC":"+0100"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1","Modality":"CT","SeriesNumber":"1","TimezoneOffsetFromUTC":"+0100","RequestAttributesSequence":"[{\"ScheduledProcedureStepID\": \"S1\", \"RequestedProcedureID\": \"R1\"}]"}', NULL, false, false);
INSERT INTO instances VALUES (2, '1.2.826.0.1.3680043.8.498.77.1.1.2', '1.2.840.10008.5.1.4.1.1.2', '2', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1.2","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"2","Rows":"40","Columns":"40","BitsAllocated":"16","TimezoneOffsetFromUTC":"+0100"}', 'de3eace2673c990b', '7c/c3de8d73d002f1/20250101T000001000000Z-ec36a6c63fcf94c5c581a3498583df273e305a71b832127b4ea8418360839d8d.dcm', '8e8e0987684f4e8c29475e8cf4747474b0c899159a1e31d6e00f933fcfee2cd7', 'CT', '1.2.840.10008.1.2.1', NULL, NULL, 3974, 2076, 'balanced', NULL, '{"PatientID":"P1","PatientName":"Prüfling^Alpha=試験^甲","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.1","StudyDate":"20240115","StudyTime":"0930","AccessionNumber":"A1","TimezoneOffsetFromUTC":"+0100"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1","Modality":"CT","SeriesNumber":"1","TimezoneOffsetFromUTC":"+0100","RequestAttributesSequence":"[{\"ScheduledProcedureStepID\": \"S1\", \"RequestedProcedureID\": \"R1\"}]"}', NULL, false, false);
INSERT INTO instances VALUES (3, '1.2.826.0.1.3680043.8.498.77.1.1.2', '1.2.840.10008.5.1.4.1.1.2', '2', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1.2","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"2","Rows":"40","Columns":"40","BitsAllocated":"16","TimezoneOffsetFromUTC":"+0100"}', 'de3eace2673c990b', '7c/c3de8d73d002f1/20250101T000002000000Z-8f988306aca36cbef5b714ed36ffb022fee9a90e7266b8a7f03d73524a14a785.dcm', '033f7a8a678ab6237d3b67d134228b9ab868c44cadfbf3ff0bc37bbf3c60f529', 'CT', '1.2.840.10008.1.2', 1, true, 3950, 2058, 'balanced', NULL, '{"PatientID":"P1","PatientName":"Prüfling^Alpha=試験^甲","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.1","StudyDate":"20240115","StudyTime":"0930","AccessionNumber":"A1","TimezoneOffsetFromUTC":"+0100"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1","Modality":"CT","SeriesNumber":"1","TimezoneOffsetFromUTC":"+0100","RequestAttributesSequence":"[{\"ScheduledProcedureStepID\": \"S1\", \"RequestedProcedureID\": \"R1\"}]"}', NULL, false, false);
INSERT INTO instances VALUES (4, '1.2.826.0.1.3680043.8.498.77.1.2.1', '1.2.840.10008.5.1.4.1.1.88.11', '1', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.2.1","SOPClassUID":"1.2.840.10008.5.1.4.1.1.88.11","InstanceNumber":"1","Columns":"40","BitsAllocated":"16","TimezoneOffsetFromUTC":"+0100"}', 'cd663eac066fe413', '7c/c3de8d73d002f1/20250101T000003000000Z-89367f7ee5dda42620c4949b388259b8be6c56a0c67b14d25c602f84e3bf36e3.dcm', '71e6f7803ebff9bc31f658960be7364938c7b5fa902d5443c809f962bf3651e8', 'SR', '1.2.840.10008.1.2.1', 2, true, 746, 746, NULL, NULL, '{"PatientID":"P1","PatientName":"Prüfling^Alpha=試験^甲","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.1","StudyDate":"20240115","StudyTime":"0930","AccessionNumber":"A1","TimezoneOffsetFromUTC":"+0100"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.2","Modality":"SR","SeriesNumber":"2","TimezoneOffsetFromUTC":"+0100","RequestAttributesSequence":"[{\"ScheduledProcedureStepID\": \"S1\", \"RequestedProcedureID\": \"R1\"}]"}', NULL, false, false);
INSERT INTO instances VALUES (10, '1.2.826.0.1.3680043.8.498.77.4.1.2', '1.2.840.10008.5.1.4.1.1.2', '2', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.1.2","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"2","Rows":"40","Columns":"40","BitsAllocated":"16"}', 'ba3e817f6fea4300', '70/5e6c8620ca20fd/20250101T000009000000Z-7139271676588404d10427c23eb2652cb4c32717d7f9b6bb795946e3c28fe69e.dcm', 'f561e7b1efae38d3bda6375f7dcef8bffce51c893654604e463e9486b29bfffb', 'CT', '1.2.840.10008.1.2.1', NULL, true, 3858, 2622, 'packed balanced', NULL, '{"PatientID":"P4","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.4","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.1","Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO instances VALUES (5, '1.2.826.0.1.3680043.8.498.77.9.1.1', '1.2.840.10008.5.1.4.39.1', '1', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.9.1.1","SOPClassUID":"1.2.840.10008.5.1.4.39.1","InstanceNumber":"1","Rows":"40","Columns":"40","BitsAllocated":"16"}', '5e253af543acda87', 'e3/b0c44298fc1c14/20250101T000004000000Z-e3a7489c617488f0ea3663c5e711ee432f44202a02b5154b15f8391d1cd657c0.dcm', '9337a56a139eea8501bf9ba95280198d7cb1c3b40dcab2bb4789b06521e3f216', 'CT', '1.2.840.10008.1.2.1', 3, true, 554, 554, NULL, NULL, '{"PatientName":"Testpatient^Alpha","StudyDate":"20240115"}', '{"Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO instances VALUES (6, '1.2.826.0.1.3680043.8.498.77.1.1.1', '1.2.840.10008.5.1.4.1.1.2', '9', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1.1","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"9","Rows":"40","Columns":"40","BitsAllocated":"16"}', 'f2745c5cb834b6d3', 'b9/e24fb2a58b4649/20250101T000005000000Z-77ff9a62fb7692defcb706bc01a95fdf951b5b5ffc23f57648ba206800d0227f.dcm', '6a96fe83d35937d876fe21550ffaa3e95aad2e37f67e96636bf0e82fa9b23771', 'CT', '1.2.840.10008.1.2.1', 4, true, 3858, 1960, 'balanced', NULL, '{"PatientID":"P2","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.2","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.2.1","Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO instances VALUES (9, '1.2.826.0.1.3680043.8.498.77.4.1.1', '1.2.840.10008.5.1.4.1.1.2', '1', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.1.1","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"1","Rows":"40","Columns":"40","BitsAllocated":"16"}', 'ba3e817f6fea4300', '70/5e6c8620ca20fd/20250101T000008000000Z-cc5f45bc3932feb367a308216a5087592e3d5cf11f6b7f9b242341ddada97806.dcm', '80c748f098888e184a73529515b78df5ada18c211d90365381d43b6e8e5e145f', 'CT', '1.2.840.10008.1.2.1', 5, true, 3858, 2622, 'packed balanced', NULL, '{"PatientID":"P4","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.4","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.1","Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO instances VALUES (12, '1.2.826.0.1.3680043.8.498.77.4.99.99', '1.2.840.10008.5.1.4.1.1.88.59', '99', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.99.99","SOPClassUID":"1.2.840.10008.5.1.4.1.1.88.59","InstanceNumber":"99"}', 'b5e3e7d37d180fca', '70/5e6c8620ca20fd/20250101T000011000000Z-92de0fd7d4026705ae7e3f2a91d761ea5cc4730bf56d4807c9153d47584293fe-rejects.dcm', 'af4241ab69fb7e96751b58d7d335f96e23748b6c240212b75012d35d920c0b1c', 'KO', '1.2.840.10008.1.2.1', 6, true, 796, 542, 'packed balanced', NULL, '{"PatientID":"P4","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.4","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.99","Modality":"KO","SeriesNumber":"99"}', NULL, false, false);
INSERT INTO instances VALUES (8, '1.2.826.0.1.3680043.8.498.77.2.1.2', '1.2.840.10008.5.1.4.1.1.2', '2', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.2.1.2","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"2","Rows":"40","Columns":"40","BitsAllocated":"16"}', 'f2745c5cb834b6d3', 'b9/e24fb2a58b4649/20250101T000007000000Z-a8be82214b2f6cc1f059610d943b0e7dd0b0f3d8f392079719be4145a06f729e.dcm', '12f3739d2b45747408f100139493d132bf122333ea8208af1d21e4f795f58c2e', 'CT', '1.2.840.10008.1.2.1', 4, true, 3858, 1960, 'balanced', 'its object is missing', '{"PatientID":"P2","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.2","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.2.1","Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO instances VALUES (13, '1.2.826.0.1.3680043.8.498.77.3.1.1', '1.2.840.10008.5.1.4.1.1.2', '1', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.3.1.1","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"1","Rows":"40","Columns":"40","BitsAllocated":"16"}', '5ec758deccf6144a', '0a/ec906c91153fd3/20250101T000013000000Z-1ddff237f73ea8a08421a6159432b7f886248fcd535ae120a1fbf74c2932bb1e.dcm', '049de139a662e9bd706284dc61bd63cbf13c4354e4338780302998199553009e', 'CT', '1.2.840.10008.1.2.1', 7, true, 3858, 3858, NULL, NULL, '{"PatientID":"P3","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.3","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.3.1","Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO instances VALUES (14, '1.2.826.0.1.3680043.8.498.77.3.1.2', '1.2.840.10008.5.1.4.1.1.2', '2', '{"SOPInstanceUID":"1.2.826.0.1.3680043.8.498.77.3.1.2","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","InstanceNumber":"2","Rows":"40","Columns":"40","BitsAllocated":"16"}', '5ec758deccf6144a', '0a/ec906c91153fd3/20250101T000014000000Z-33c7a4a20e3f6e52ad3d8dcbc7b097dcc5c29479b84a1d4182e1509de11d504a.dcm', '7774a0d269d1c22cb8885a701f9eb251afd1bdc66d0fccfc567f971b2c0085dd', 'CT', '1.2.840.10008.1.2.1', 7, true, 3858, 3858, NULL, NULL, '{"PatientID":"P3","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.3","StudyDate":"20240115"}', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.3.1","Modality":"CT","SeriesNumber":"1"}', NULL, false, false);
INSERT INTO medcodec_revision VALUES ('0002');
INSERT INTO notes VALUES (15, '0a/ec906c91153fd3/20250101T000015000000Z-4dcfeb7b5fd458467460aeb315e6c39f64563ed20dac6c2c8a9d131950974afb.dcm', '7759a658cbe541d8b45880f1de3095cf', 1798138346.594319);
INSERT INTO patients VALUES (1, 'P1', '', 'prüfling^alpha=試験^甲', '', '', '{"PatientID":"P1","PatientName":"Prüfling^Alpha=試験^甲"}', '4a69044d3fb89b96430cb96fa0df128e');
INSERT INTO patients VALUES (2, '', '', 'testpatient^alpha', '', '', '{"PatientName":"Testpatient^Alpha"}', '721f833c844042b83805e9b3e8740229');
INSERT INTO patients VALUES (3, 'P2', '', 'testpatient^alpha', '', '', '{"PatientID":"P2","PatientName":"Testpatient^Alpha"}', '9dea48caa413652f64e999f27d8c9b59');
INSERT INTO patients VALUES (4, 'P4', '', 'testpatient^alpha', '', '', '{"PatientID":"P4","PatientName":"Testpatient^Alpha"}', 'a949dbfec138f4f992a2dd501ad98054');
INSERT INTO patients VALUES (5, 'P3', '', 'testpatient^alpha', '', '', '{"PatientID":"P3","PatientName":"Testpatient^Alpha"}', '59abe946055cfd6cac6680780d8ca645');
INSERT INTO rejections VALUES ('70/5e6c8620ca20fd/20250101T000011000000Z-92de0fd7d4026705ae7e3f2a91d761ea5cc4730bf56d4807c9153d47584293fe-rejects.dcm', '1.2.826.0.1.3680043.8.498.77.4.1.2', 'ba3e817f6fea4300', '["P4", "", "", "testpatient^alpha"]');
INSERT INTO requests VALUES (1, 'S1', 'R1', 1);
INSERT INTO requests VALUES (2, 'S1', 'R1', 2);
INSERT INTO scrubs VALUES (1, '2025-01-02T00:00:00Z', 11, 1);
INSERT INTO series VALUES (1, '1.2.826.0.1.3680043.8.498.77.1.1', 'CT', '1', '', '', '', '', '', '', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.1","Modality":"CT","SeriesNumber":"1","TimezoneOffsetFromUTC":"+0100","RequestAttributesSequence":"[{\"ScheduledProcedureStepID\": \"S1\", \"RequestedProcedureID\": \"R1\"}]"}', 1);
INSERT INTO series VALUES (2, '1.2.826.0.1.3680043.8.498.77.1.2', 'SR', '2', '', '', '', '', '', '', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.1.2","Modality":"SR","SeriesNumber":"2","TimezoneOffsetFromUTC":"+0100","RequestAttributesSequence":"[{\"ScheduledProcedureStepID\": \"S1\", \"RequestedProcedureID\": \"R1\"}]"}', 1);
INSERT INTO series VALUES (3, '', 'CT', '1', '', '', '', '', '', '', '{"Modality":"CT","SeriesNumber":"1"}', 2);
INSERT INTO series VALUES (4, '1.2.826.0.1.3680043.8.498.77.2.1', 'CT', '1', '', '', '', '', '', '', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.2.1","Modality":"CT","SeriesNumber":"1"}', 3);
INSERT INTO series VALUES (5, '1.2.826.0.1.3680043.8.498.77.4.1', 'CT', '1', '', '', '', '', '', '', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.1","Modality":"CT","SeriesNumber":"1"}', 4);
INSERT INTO series VALUES (6, '1.2.826.0.1.3680043.8.498.77.4.99', 'KO', '99', '', '', '', '', '', '', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.4.99","Modality":"KO","SeriesNumber":"99"}', 4);
INSERT INTO series VALUES (7, '1.2.826.0.1.3680043.8.498.77.3.1', 'CT', '1', '', '', '', '', '', '', '{"SeriesInstanceUID":"1.2.826.0.1.3680043.8.498.77.3.1","Modality":"CT","SeriesNumber":"1"}', 5);
INSERT INTO storage VALUES ('s3://frozen/archive');
INSERT INTO studies VALUES (1, 'P1', '', 'prüfling^alpha=試験^甲', '', '', '1.2.826.0.1.3680043.8.498.77.1', '20240115', '093000.000000', 'A1', '', '', '', '{"PatientID":"P1","PatientName":"Prüfling^Alpha=試験^甲","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.1","StudyDate":"20240115","StudyTime":"0930","AccessionNumber":"A1","TimezoneOffsetFromUTC":"+0100"}', 1);
INSERT INTO studies VALUES (2, '', '', 'testpatient^alpha', '', '', '', '20240115', '', '', '', '', '', '{"PatientName":"Testpatient^Alpha","StudyDate":"20240115"}', 2);
INSERT INTO studies VALUES (3, 'P2', '', 'testpatient^alpha', '', '', '1.2.826.0.1.3680043.8.498.77.2', '20240115', '', '', '', '', '', '{"PatientID":"P2","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.2","StudyDate":"20240115"}', 3);
INSERT INTO studies VALUES (4, 'P4', '', 'testpatient^alpha', '', '', '1.2.826.0.1.3680043.8.498.77.4', '20240115', '', '', '', '', '', '{"PatientID":"P4","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.4","StudyDate":"20240115"}', 4);
INSERT INTO studies VALUES (5, 'P3', '', 'testpatient^alpha', '', '', '1.2.826.0.1.3680043.8.498.77.3', '20240115', '', '', '', '', '', '{"PatientID":"P3","PatientName":"Testpatient^Alpha","StudyInstanceUID":"1.2.826.0.1.3680043.8.498.77.3","StudyDate":"20240115"}', 5);
INSERT INTO tombstones VALUES ('70/5e6c8620ca20fd/20250101T000010000000Z-0877927ec0ef79180efee17824360735407126bf3aa95fa6ec397a67da60b254.dcm', 1, true);
SELECT pg_catalog.setval('audit_id_seq', 3, true);
SELECT pg_catalog.setval('backlog_id_seq', 13, true);
SELECT pg_catalog.setval('instances_id_seq', 14, true);
SELECT pg_catalog.setval('notes_id_seq', 15, true);
SELECT pg_catalog.setval('patients_id_seq', 5, true);
SELECT pg_catalog.setval('requests_id_seq', 2, true);
SELECT pg_catalog.setval('scrubs_id_seq', 1, true);
SELECT pg_catalog.setval('series_id_seq', 7, true);
SELECT pg_catalog.setval('studies_id_seq', 5, true);
ALTER TABLE ONLY audit
    ADD CONSTRAINT audit_pkey PRIMARY KEY (id);
ALTER TABLE ONLY backlog
    ADD CONSTRAINT backlog_pkey PRIMARY KEY (id);
ALTER TABLE ONLY instances
    ADD CONSTRAINT instances_pkey PRIMARY KEY (id);
ALTER TABLE ONLY medcodec_revision
    ADD CONSTRAINT medcodec_revision_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY patients
    ADD CONSTRAINT patients_pkey PRIMARY KEY (id);
ALTER TABLE ONLY rejections
    ADD CONSTRAINT rejections_pkey PRIMARY KEY (key, uid, place);
ALTER TABLE ONLY requests
    ADD CONSTRAINT requests_pkey PRIMARY KEY (id);
ALTER TABLE ONLY scrubs
    ADD CONSTRAINT scrubs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY series
    ADD CONSTRAINT series_pkey PRIMARY KEY (id);
ALTER TABLE ONLY storage
    ADD CONSTRAINT storage_pkey PRIMARY KEY (url);
ALTER TABLE ONLY studies
    ADD CONSTRAINT studies_pkey PRIMARY KEY (id);
ALTER TABLE ONLY tombstones
    ADD CONSTRAINT tombstones_pkey PRIMARY KEY (key);
ALTER TABLE ONLY unread
    ADD CONSTRAINT unread_pkey PRIMARY KEY (key);
CREATE INDEX audit_caller ON audit USING btree (caller, id);
CREATE INDEX audit_patient ON audit USING btree (patient, id);
CREATE INDEX audit_study ON audit USING btree (study, id);
CREATE UNIQUE INDEX backlog_key ON backlog USING btree (key);
CREATE UNIQUE INDEX instances_key ON instances USING btree (key);
CREATE INDEX instances_parent ON instances USING btree (parent);
CREATE INDEX instances_uid ON instances USING btree ("SOPInstanceUID", place);
CREATE INDEX notes_key ON notes USING btree (key);
CREATE INDEX patients_id ON patients USING btree ("PatientID");
CREATE UNIQUE INDEX patients_identity ON patients USING btree (identity, "PatientBirthDate");
CREATE INDEX patients_name ON patients USING btree ("PatientName");
CREATE INDEX rejections_uid ON rejections USING btree (uid, place);
CREATE INDEX requests_parent ON requests USING btree (parent);
CREATE INDEX requests_procedure ON requests USING btree ("RequestedProcedureID");
CREATE INDEX requests_step ON requests USING btree ("ScheduledProcedureStepID");
CREATE INDEX series_parent ON series USING btree (parent);
CREATE UNIQUE INDEX series_uid ON series USING btree ("SeriesInstanceUID", parent);
CREATE INDEX studies_accession ON studies USING btree ("AccessionNumber");
CREATE INDEX studies_date ON studies USING btree ("StudyDate", "StudyTime", id);
CREATE INDEX studies_parent ON studies USING btree (parent);
CREATE INDEX studies_patient_id ON studies USING btree ("PatientID");
CREATE INDEX studies_patient_name ON studies USING btree ("PatientName");
CREATE INDEX studies_uid ON studies USING btree ("StudyInstanceUID");
CREATE INDEX tombstones_pending ON tombstones USING btree (pending);
CREATE TRIGGER audit_no_change BEFORE DELETE OR UPDATE OR TRUNCATE ON audit FOR EACH STATEMENT EXECUTE FUNCTION audit_refuse();
ALTER TABLE ONLY instances
    ADD CONSTRAINT instances_parent_fkey FOREIGN KEY (parent) REFERENCES series(id);
ALTER TABLE ONLY requests
    ADD CONSTRAINT requests_parent_fkey FOREIGN KEY (parent) REFERENCES series(id);
ALTER TABLE ONLY series
    ADD CONSTRAINT series_parent_fkey FOREIGN KEY (parent) REFERENCES studies(id);
ALTER TABLE ONLY studies
    ADD CONSTRAINT studies_parent_fkey FOREIGN KEY (parent) REFERENCES patients(id);
