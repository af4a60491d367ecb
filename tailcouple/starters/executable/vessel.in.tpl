THIN-WALLED PRESSURE VESSEL
{{ pressure | width(10) }}     600.0{{ thickness | width(10) }}
