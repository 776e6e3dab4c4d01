{% from "parts.xml" import styled %}
<!DOCTYPE qgis>
<qgis version="3.22.0" styleCategories="Symbology|Fields|MapTips">
{{ styled(style) }}
<layerGeometryType>2</layerGeometryType>
</qgis>
